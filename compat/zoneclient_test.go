//go:build compat

package compat_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"

	"herdfs/client"
)

// A zoneClient is Hadoop's client or ours, with at most one file open.
type zoneClient interface {
	fmt.Stringer
	// open creates a file of three replicas.
	open(path string, blockSize int64) error
	// sync adds to the open file, and hsyncs it.
	sync(content []byte) error
	// finish adds to the open file, and closes it.
	finish(content []byte) error
	read(path string) ([]byte, error)
	// die ends the client, and its calls, without a word to any server. A Java client takes
	// the rest of its JVM with it.
	die()
}

// newClients returns a client of each kind in a zone.
func (c *zoneCluster) newClients(z *zone) []zoneClient {
	c.t.Helper()
	stock := &zoneJavaClient{zone: z.name, jvm: z.java}
	c.on(z.clients, func() { stock.javaClient = z.java.newClient(c.t) })

	options, err := client.LoadClientOptions(z.confDir, "", nil)
	must(c.t, err)
	options.User, options.NamenodeDialFunc, options.DatanodeDialFunc = javaUser, z.clients.DialContext, z.clients.DialContext
	own := &zoneGoClient{zone: z.name}
	own.client, err = client.Dial(c.t.Context(), options)
	must(c.t, err)
	c.t.Cleanup(own.die)
	return []zoneClient{stock, own}
}

type zoneJavaClient struct {
	*javaClient
	zone string
	jvm  jvm
}

func (j *zoneJavaClient) String() string            { return "java-" + j.zone }
func (j *zoneJavaClient) sync(content []byte) error { return j.write(content, "hsync") }
func (j *zoneJavaClient) die()                      { j.jvm.Stop(os.Kill) }

func (j *zoneJavaClient) open(path string, blockSize int64) error {
	return j.expect("", "create", path, "3", fmt.Sprint(blockSize))
}

func (j *zoneJavaClient) read(path string) ([]byte, error) {
	content, err := j.do("read", path)
	return []byte(content), err
}

type zoneGoClient struct {
	client *client.Client
	zone   string
	file   *client.FileWriter
}

func (g *zoneGoClient) String() string                   { return "go-" + g.zone }
func (g *zoneGoClient) read(path string) ([]byte, error) { return g.client.ReadFile(path) }
func (g *zoneGoClient) die()                             { _ = g.client.Close() } // always nil

func (g *zoneGoClient) open(path string, blockSize int64) (err error) {
	g.file, err = g.client.CreateFile(path, 3, blockSize, 0o644)
	return err
}

func (g *zoneGoClient) sync(content []byte) error {
	if _, err := g.file.Write(content); err != nil {
		return err
	}
	return g.file.Sync()
}

func (g *zoneGoClient) finish(content []byte) error {
	_, err := g.file.Write(content)
	return errors.Join(err, g.file.Close())
}

// An ackedFile is what a client has been told is safe.
type ackedFile struct {
	path    string
	content []byte
	// unfinished means that the writer was lost, and more may have arrived than it knew.
	unfinished bool
}

func (f ackedFile) put(c zoneClient) error {
	if err := c.open(f.path, blockSize); err != nil {
		return err
	}
	return c.finish(f.content)
}

func (f ackedFile) check(c zoneClient) error {
	got, err := c.read(f.path)
	if err != nil {
		return fmt.Errorf("%v: read %s: %w", c, f.path, err)
	}
	if !bytes.HasPrefix(got, f.content) || !f.unfinished && len(got) != len(f.content) {
		return fmt.Errorf("%v: %s has %d bytes, which are not the %d that were acknowledged", c, f.path, len(got), len(f.content))
	}
	return nil
}
