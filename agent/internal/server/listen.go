package server

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

// maxSocketPath is the longest path that every supported system can bind.
const maxSocketPath = 103

// endpoint is a checked --listen address.
type endpoint struct {
	path string       // of a Unix socket
	tcp  *net.TCPAddr // if it is none
}

func parseEndpoint(address string, hasToken bool) (endpoint, error) {
	address = strings.TrimSpace(address)
	scheme, rest, _ := strings.Cut(address, ":")
	switch {
	case strings.HasPrefix(address, "/"):
		return unixEndpoint(address)
	case strings.EqualFold(scheme, "unix"):
		return unixEndpoint(strings.TrimPrefix(rest, "//"))
	case strings.EqualFold(scheme, "tcp") && strings.HasPrefix(rest, "//"):
		address = rest[2:]
	}
	if _, _, err := net.SplitHostPort(address); err != nil || strings.Contains(address, "/") {
		return endpoint{}, errors.New("must be unix:///PATH or HOST:PORT")
	}
	tcp, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		return endpoint{}, err
	}
	if !tcp.IP.IsLoopback() && !hasToken {
		return endpoint{}, errors.New("other machines can reach this address, so it needs --token or --token-file")
	}
	return endpoint{tcp: tcp}, nil
}

func unixEndpoint(path string) (endpoint, error) {
	if path == "" {
		return endpoint{}, errors.New("the socket needs a path, as in unix:///run/lscache/agent.sock")
	}
	if len(path) > maxSocketPath {
		return endpoint{}, fmt.Errorf("a socket's path has at most %d bytes", maxSocketPath)
	}
	return endpoint{path: path}, nil
}

func (e endpoint) listen(ctx context.Context, mode os.FileMode) (net.Listener, error) {
	if e.tcp != nil {
		return net.ListenTCP("tcp", e.tcp)
	}
	if err := makePublicFolder(filepath.Dir(e.path)); err != nil {
		return nil, fmt.Errorf("create the socket's folder (or choose another --listen): %w", err)
	}
	if err := removeDeadSocket(ctx, e.path); err != nil {
		return nil, err
	}
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: e.path})
	if err != nil {
		return nil, err
	}
	if err := os.Chmod(e.path, mode); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

// makePublicFolder lets other users pass through the folders that it creates, whatever the umask.
func makePublicFolder(path string) error {
	if _, err := os.Stat(path); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	if err := makePublicFolder(filepath.Dir(path)); err != nil {
		return err
	}
	if err := os.Mkdir(path, 0o750); err != nil {
		return err
	}
	return os.Chmod(path, 0o755)
}

// removeDeadSocket clears what a killed agent left behind, and nothing else.
func removeDeadSocket(ctx context.Context, path string) error {
	info, err := os.Lstat(path)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	if info.Mode().Type() != os.ModeSocket {
		return fmt.Errorf("%s exists and is not a socket", path)
	}
	conn, err := (&net.Dialer{Timeout: time.Second}).DialContext(ctx, "unix", path)
	if errors.Is(err, syscall.ECONNREFUSED) {
		return os.Remove(path)
	}
	if err != nil {
		return fmt.Errorf("cannot tell whether %s is in use: %w", path, err)
	}
	_ = conn.Close()
	return fmt.Errorf("another process is listening on %s", path)
}

// addressOf writes a listener's address as callers give it.
func addressOf(listener net.Listener) string {
	if address := listener.Addr(); address.Network() == "unix" {
		return "unix://" + address.String()
	}
	return listener.Addr().String()
}
