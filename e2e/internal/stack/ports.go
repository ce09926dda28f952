package stack

import (
	"math/rand/v2"
	"net"
	"strconv"
	"sync"
	"syscall"
)

// Nothing may take a port between FreeAddress and the program that is to listen there. So ports come
// from below the range that the system hands out, and each process takes them from blocks of its
// own. It owns a block by listening on the first port.
const firstPort, blockSize, blockCount = 10_000, 50, 440

var ports struct {
	sync.Mutex
	blocks    []net.Listener
	next, end int
}

// FreeAddress returns a loopback address that nothing listens on, and that no other caller gets.
func FreeAddress() string {
	ports.Lock()
	defer ports.Unlock()
	for {
		if ports.next == ports.end {
			claimBlock()
		}
		address := loopback(ports.next)
		ports.next++
		if IsFree(address) {
			return address
		}
	}
}

func claimBlock() {
	for _, block := range rand.Perm(blockCount) {
		first := firstPort + block*blockSize
		if listener, err := net.Listen("tcp", loopback(first)); err == nil {
			ports.blocks = append(ports.blocks, listener)
			ports.next, ports.end = first+1, first+blockSize
			return
		}
	}
	panic("no block of loopback ports is free")
}

func loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

// IsFree reports whether a program could listen on an address.
func IsFree(address string) bool {
	// A process forked meanwhile would keep the listener open for a moment.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	listener, err := net.Listen("tcp", address)
	return err == nil && listener.Close() == nil
}
