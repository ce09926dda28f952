package stack

import (
	"math/rand/v2"
	"net"
	"net/netip"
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

// IsFree reports whether a program could listen on an IPv4 address. It binds without listening: a
// process forked meanwhile keeps the socket open for a moment, and a listener would block the port.
func IsFree(address string) bool {
	parsed := netip.MustParseAddrPort(address)
	socket, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
	if err != nil {
		return false
	}
	defer func() { _ = syscall.Close(socket) }()
	syscall.CloseOnExec(socket)
	return syscall.SetsockoptInt(socket, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1) == nil &&
		syscall.Bind(socket, &syscall.SockaddrInet4{Addr: parsed.Addr().As4(), Port: int(parsed.Port())}) == nil
}
