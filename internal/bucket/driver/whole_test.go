package driver

import (
	"bufio"
	"bytes"
	"io"
	"net"
	"net/http"
	"testing"

	"github.com/cxstore/cxstore/internal/testenv"
)

// A process can freeze between two writes, and MinIO keeps a key locked from a
// put's headers until its body has come.
func TestSmallPutsLeaveInOneWrite(t *testing.T) {
	eachSDK(t, func(t *testing.T, url sdk) {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		defer listener.Close()
		go func() {
			for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
				go answerSingleReads(t, conn)
			}
		}()
		b := open(t, url(t, testenv.S3{Endpoint: "http://" + listener.Addr().String(), Bucket: "whole"}))
		for size := 1; size < 8<<10 && !t.Failed(); size += 20 {
			if _, err := b.Create(t.Context(), "key", make([]byte, size)); err != nil {
				t.Fatal(err)
			}
		}
	})
}

// answerSingleReads fails the test unless each read gives a whole request.
func answerSingleReads(t *testing.T, conn net.Conn) {
	defer conn.Close()
	buffer := make([]byte, 64<<10)
	for n, err := conn.Read(buffer); err == nil; n, err = conn.Read(buffer) {
		request, err := http.ReadRequest(bufio.NewReader(bytes.NewReader(buffer[:n])))
		if err == nil {
			_, err = io.ReadAll(request.Body)
		}
		if err != nil {
			t.Errorf("a read of %d bytes holds only part of a request: %v", n, err)
			return
		}
		const location = "<LocationConstraint/>" // MinIO's SDK asks for it first
		reply := http.Response{StatusCode: http.StatusOK, ProtoMajor: 1, ProtoMinor: 1, Header: http.Header{"Etag": {`"1"`}}}
		reply.Body, reply.ContentLength = io.NopCloser(bytes.NewReader([]byte(location))), int64(len(location))
		_ = reply.Write(conn)
	}
}
