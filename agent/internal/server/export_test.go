package server

import "net"

// Peeked wraps a connection as the splitter does.
func Peeked(conn net.Conn) net.Conn { return &peekedConn{Conn: conn} }
