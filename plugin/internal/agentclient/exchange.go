package agentclient

import (
	"bufio"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

// An exchange is a call on a connection of its own, as cache.proto defines it. It takes the caller's
// goroutine alone.

const (
	// Further calls at one time go by gRPC.
	maxExchangers  = 64
	exchangePrefix = 8
	// A timeout that is noticed this late shows that Traefik was paused or starved, and says nothing of the agent.
	overslept = 250 * time.Millisecond
)

var errBadExchange = errors.New("not an exchange with an lscache agent")

// Under the interpreter, the library's JSON is many times faster than the plugin's own protobuf.
var inJSON = host.BuildKind() == "interpreted"

type exchanger struct {
	conn     net.Conn
	source   io.Reader
	prefix   []byte
	upgraded bool
}

// exchange returns neither a response nor an error where gRPC should be tried: on any trouble but the
// agent's timeout. A second lookup or put does no harm, and that call says better what is wrong.
func exchange(s *Session, request *wire.ExchangeRequest, data []byte, limit time.Duration) (*wire.ExchangeResponse, error) {
	x, err := takeExchanger(s)
	if x == nil {
		return nil, err
	}
	response := new(wire.ExchangeResponse)
	deadline := time.Now().Add(limit)
	err = x.conn.SetDeadline(deadline)
	if err == nil && !x.upgraded {
		err = upgrade(s, x)
	}
	if err == nil {
		err = writeExchange(x.conn, request, data)
	}
	if err == nil {
		err = readExchange(x.source, x.prefix, response)
	}
	if err != nil {
		return nil, hangUp(s, x, err, deadline)
	}
	s.mu.Lock()
	s.idle = append(s.idle, x)
	s.mu.Unlock()
	return response, nil
}

func takeExchanger(s *Session) (*exchanger, error) {
	s.mu.Lock()
	last := len(s.idle) - 1
	if last < 0 {
		s.mu.Unlock()
		dialled, err := dialExchanger(s)
		return dialled, err
	}
	x := s.idle[last]
	s.idle = s.idle[:last]
	s.mu.Unlock()
	return x, nil
}

func dialExchanger(s *Session) (*exchanger, error) {
	s.mu.Lock()
	allowed := s.spare > 0
	if allowed {
		s.spare--
	}
	s.mu.Unlock()
	if !allowed {
		return nil, nil
	}
	d := s.client.direct
	conn, err := d.dialer.DialContext(s.ctx, d.network, d.address)
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil {
		s.spare++
		return nil, ifLate(err)
	}
	if s.open == nil {
		_ = conn.Close()
		return nil, nil
	}
	x := &exchanger{conn: conn, prefix: make([]byte, exchangePrefix)}
	s.open[x] = true
	return x, nil
}

// ifLate keeps only a timeout, after which no time is left for gRPC.
func ifLate(err error) error {
	if errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return nil
}

func upgrade(s *Session, x *exchanger) error {
	request := "GET /exchanges HTTP/1.1\r\nConnection: Upgrade\r\nUpgrade: lscache-exchanges\r\n" + s.client.direct.headers
	if _, err := io.WriteString(x.conn, request); err != nil {
		return err
	}
	source := bufio.NewReader(x.conn)
	response, err := http.ReadResponse(source, nil) //nolint:bodyclose // a 101 has none, and hangUp closes any other
	if err != nil {
		return err
	}
	if response.StatusCode != http.StatusSwitchingProtocols {
		return errBadExchange
	}
	x.source = source
	x.upgraded = true
	return nil
}

// hangUp returns the error that the caller is to see. A connection that could not be upgraded is not
// replaced, so a proxy that refuses them is soon asked no more.
func hangUp(s *Session, x *exchanger, cause error, deadline time.Time) error {
	_ = x.conn.Close()
	late := ifLate(cause)
	s.mu.Lock()
	delete(s.open, x)
	if x.upgraded || late != nil {
		s.spare++
	}
	s.mu.Unlock()
	if late == nil || time.Since(deadline) > overslept {
		return nil
	}
	s.client.discardIdle()
	return late
}

func hangUpIdle(s *Session) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, x := range s.idle {
		_ = x.conn.Close()
		delete(s.open, x)
		s.spare++
	}
	s.idle = nil
}

func hangUpAll(s *Session) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for x := range s.open {
		_ = x.conn.Close()
	}
	s.open = nil
}

func writeExchange(target io.Writer, request *wire.ExchangeRequest, data []byte) error {
	var message []byte
	var err error
	if !inJSON {
		message = request.Encode()
	} else if message, err = json.Marshal(request); err != nil {
		return err
	}
	head := append(binary.BigEndian.AppendUint64(nil, uint64(len(message))<<32|uint64(len(data))), message...)
	if data != nil {
		return writeBoth(target, head, data)
	}
	_, err = target.Write(head)
	return err
}

func writeBoth(target io.Writer, head, data []byte) error {
	parts := &net.Buffers{head, data}
	_, err := parts.WriteTo(target)
	return err
}

func readExchange(source io.Reader, prefix []byte, response *wire.ExchangeResponse) error {
	if _, err := io.ReadFull(source, prefix); err != nil {
		return err
	}
	sizes := binary.BigEndian.Uint64(prefix)
	messageSize := sizes >> 32
	size := messageSize + sizes&0xffffffff
	if size > maxMessage {
		return errBadExchange
	}
	whole := make([]byte, size)
	_, err := io.ReadFull(source, whole)
	if err == nil && inJSON {
		err = json.Unmarshal(whole[:messageSize], response)
	} else if err == nil {
		err = response.Decode(whole[:messageSize])
	}
	if err != nil || size == messageSize {
		return err
	}
	return attachData(response, whole[messageSize:])
}

func attachData(response *wire.ExchangeResponse, data []byte) error {
	if response.Lookup != nil && response.Lookup.Entry != nil {
		for i, body := range response.Lookup.Entry.Bodies {
			if int32(i) == response.Body && body != nil {
				body.Data = data
				return nil
			}
		}
	}
	return errBadExchange
}
