package agentclient

import (
	"bytes"
	"io"
	"net"
	"sync"
	"time"
)

// HeadRoom is how much longer than its body a buffer for ReadWhole must be.
const HeadRoom = 1024

var (
	statusOK  = []byte("HTTP/1.1 200 ")
	endOfHead = []byte("\r\n\r\n")
)

// direct keeps connections for small bodies. Each read takes the caller's goroutine alone, where
// http.Transport would hand it between three, and that is a fifth of a disk hit's time.
type direct struct {
	dialer           *net.Dialer
	network, address string
	headers          string // what follows the first line of each request
	timeout          time.Duration

	mu   sync.Mutex
	idle []net.Conn
}

// ReadWhole reads a whole stored body into the buffer and returns it. The caller checks its checksums.
// On any trouble it returns nil, and Body will say what the trouble is.
func ReadWhole(c *Client, id, encoding string, size int, buffer []byte) []byte {
	d := c.direct
	if d == nil {
		return nil
	}
	conn := connect(d)
	if conn == nil {
		return nil
	}
	if encoding == "" {
		encoding = "identity"
	}
	deadline := time.Now().Add(d.timeout)
	_ = conn.SetDeadline(deadline)
	_, _ = io.WriteString(conn, "GET /bodies/"+id+"/"+encoding+" HTTP/1.1\r\n"+d.headers)
	body := readReply(conn, size, buffer)
	d.mu.Lock()
	kept := body != nil && len(d.idle) < idleBodyConnections
	if kept {
		d.idle = append(d.idle, conn)
	}
	d.mu.Unlock()
	if !kept {
		_ = conn.Close()
		if body == nil && time.Until(deadline) <= 0 {
			c.discardIdle()
		}
	}
	return body
}

func connect(d *direct) net.Conn {
	d.mu.Lock()
	last := len(d.idle) - 1
	if last < 0 {
		d.mu.Unlock()
		return dialDirect(d)
	}
	conn := d.idle[last]
	d.idle = d.idle[:last]
	d.mu.Unlock()
	return conn
}

func dialDirect(d *direct) net.Conn {
	conn, _ := d.dialer.Dial(d.network, d.address)
	return conn
}

// readReply relies on the agent writing the head at once, and on the body's length being known.
func readReply(source io.Reader, size int, buffer []byte) []byte {
	n, _ := source.Read(buffer)
	start := bytes.Index(buffer[:n], endOfHead) + len(endOfHead)
	end := start + size
	if start < len(endOfHead) || start > HeadRoom || n > end || !bytes.HasPrefix(buffer[:n], statusOK) {
		return nil
	}
	if _, err := io.ReadFull(source, buffer[n:end]); err != nil {
		return nil
	}
	return buffer[start:end]
}

func (d *direct) disconnect() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, conn := range d.idle {
		_ = conn.Close()
	}
	d.idle = nil
}
