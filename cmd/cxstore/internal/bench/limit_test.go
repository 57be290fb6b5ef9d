package bench

import (
	"fmt"
	"io"
	"net"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/internal/wire"
)

// BenchmarkBareReply is the machine's limit for each read workload: a server
// that only writes a ready reply of that size, and a load that only reads it.
// As in the workload, each connection has a reply of its own.
func BenchmarkBareReply(b *testing.B) {
	for _, w := range Standard {
		if w.Read > 0 {
			b.Run(w.Name, func(b *testing.B) {
				if err := exchange(b, w.Conns, w.Read*w.Size); err != nil {
					b.Fatal(err)
				}
				b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "replies/s")
			})
		}
	}
}

func exchange(b *testing.B, conns, size int) error {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	defer listener.Close()
	var started atomic.Int64
	var group errgroup.Group
	for range conns {
		client, err := net.Dial("tcp", listener.Addr().String())
		if err != nil {
			return err
		}
		server, err := listener.Accept()
		if err != nil {
			return err
		}
		reply := []byte(corpus()[:size])
		group.Go(func() (err error) {
			defer server.Close()
			for request := make([]byte, wire.HeaderLen); err == nil; _, err = server.Write(reply) {
				if _, err := io.ReadFull(server, request); err != nil {
					return nil // the load is over
				}
			}
			return err
		})
		group.Go(func() error {
			defer client.Close()
			for buffer := make([]byte, bufferSize); started.Add(1) <= int64(b.N); {
				_, err := client.Write(buffer[:wire.HeaderLen])
				for left := size; left > 0 && err == nil; {
					var n int
					n, err = client.Read(buffer)
					left -= n
				}
				if err != nil {
					return fmt.Errorf("the load: %w", err)
				}
			}
			return nil
		})
	}
	return group.Wait()
}
