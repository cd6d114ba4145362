package client_test

import (
	"context"
	"fmt"
	"io/fs"
	"log"
	"os"

	"herdfs/client"
	"herdfs/devcluster"
	"herdfs/internal/config"
)

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

// exampleClient starts a cluster in this process, and connects to it.
func exampleClient() (_ *client.Client, stop func()) {
	dir, err := os.MkdirTemp("", "herdfs-example")
	check(err)
	cluster, err := devcluster.Start(context.Background(), devcluster.Options{Dir: dir, Datanodes: 1})
	check(err)
	c, err := client.NewClient(client.ClientOptions{Addresses: cluster.Addrs(), User: config.UserName()})
	check(err)
	return c, func() {
		check(c.Close())
		check(cluster.Close())
		check(os.RemoveAll(dir))
	}
}

func Example() {
	c, stop := exampleClient() // or client.New("namenode:8020")
	defer stop()

	check(c.WriteFile("/greeting", []byte("hello"), 0o644))
	data, err := c.ReadFile("/greeting")
	check(err)
	fmt.Printf("%s\n", data)

	_, err = c.ReadFile("/farewell")
	fmt.Println(err, os.IsNotExist(err))
	// Output:
	// hello
	// open /farewell: file does not exist true
}

func ExampleFileWriter_Flush() {
	c, stop := exampleClient()
	defer stop()

	w, err := c.Create("/events")
	check(err)
	_, err = fmt.Fprintln(w, "started")
	check(err)
	check(w.Flush())

	data, err := c.ReadFile("/events") // while it is still open
	check(err)
	fmt.Printf("%s", data)
	check(w.Close())
	// Output: started
}

func ExampleClient_DirFS() {
	c, stop := exampleClient()
	defer stop()
	check(c.MkdirAll("/sales/2025", 0o755))
	check(c.WriteFile("/sales/2025/q1.csv", []byte("north,12\n"), 0o644))

	names, err := fs.Glob(c.DirFS("/sales"), "*/*.csv")
	check(err)
	fmt.Println(names)
	// Output: [2025/q1.csv]
}
