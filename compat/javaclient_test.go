//go:build compat

package compat_test

import (
	"bufio"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"herdfs/internal/clitest"
	"herdfs/internal/hadooptest"
)

// javaUser is whom the Java clients act as. It is not a superuser.
const javaUser = "alice"

// A jvm is a running RemoteClient.java.
type jvm struct {
	*clitest.Server
	addr string
}

func startJVM(t *testing.T, confDir string) jvm {
	t.Helper()
	cmd, err := hadooptest.Java(t.Context(), "hadoop", confDir, "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", javaSource("RemoteClient"))
	must(t, err)
	isolated(cmd)
	cmd.Env = append(cmd.Env, "HADOOP_USER_NAME="+javaUser)
	server := clitest.Start(t, cmd)
	return jvm{server, server.Ready()}
}

// A javaClient is one of Hadoop's FileSystem objects. It runs a command at a time.
type javaClient struct {
	conn    net.Conn
	answers *bufio.Reader
}

// newClient returns a client that has yet to call a namenode. Its settings are
// keys and values in turn.
func (j jvm) newClient(t *testing.T, settings ...string) *javaClient {
	t.Helper()
	c := j.dial(t)
	must(t, c.expect("", append([]string{"connect"}, settings...)...))
	return c
}

// dial returns a client that has yet to be told to connect.
func (j jvm) dial(t *testing.T) *javaClient {
	t.Helper()
	conn, err := net.Dial("tcp", j.addr)
	must(t, err)
	t.Cleanup(func() { must(t, conn.Close()) })
	return &javaClient{conn, bufio.NewReader(conn)}
}

// errThrew marks an exception of Hadoop's client, as against a failure to hear from it.
var errThrew = errors.New("threw")

// do runs one of the commands of RemoteClient.java, and returns its result.
func (c *javaClient) do(words ...string) (string, error) {
	if err := c.conn.SetDeadline(time.Now().Add(clitest.Patience)); err != nil {
		return "", err
	}
	if _, err := fmt.Fprintln(c.conn, strings.Join(words, "\t")); err != nil {
		return "", err
	}
	line, err := c.answers.ReadString('\n')
	if err != nil {
		return "", fmt.Errorf("%.60q: %w", words, err)
	}
	status, encoded, _ := strings.Cut(line, "\t")
	result, err := base64.StdEncoding.DecodeString(encoded)
	if err == nil && status != "ok" {
		err = fmt.Errorf("%.60q %w %s", words, errThrew, result)
	}
	return string(result), err
}

func (c *javaClient) expect(want string, words ...string) error {
	got, err := c.do(words...)
	if err == nil && got != want {
		err = fmt.Errorf("%.60q gave %.60q (%d bytes), want %.60q (%d bytes)", words, got, len(got), want, len(want))
	}
	return err
}

// create opens a file that must not exist yet.
func (c *javaClient) create(path string, replicas int) error {
	return c.expect("", "create", path, fmt.Sprint(replicas), fmt.Sprint(blockSize))
}

// finish writes to the open file, and closes it.
func (c *javaClient) finish(content []byte) error { return c.write(content, "close") }

// write writes to the open file, and then runs hflush, hsync or close.
func (c *javaClient) write(content []byte, then string) error {
	if err := c.expect("", "write", base64.StdEncoding.EncodeToString(content)); err != nil {
		return err
	}
	return c.expect("", then)
}

// await repeats a command until it answers true.
func (c *javaClient) await(t *testing.T, words ...string) {
	t.Helper()
	clitest.Eventually(t, func() error { return c.expect("true", words...) })
}
