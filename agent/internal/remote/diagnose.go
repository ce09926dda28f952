package remote

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"syscall"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// Unreachable is a call that the agent did not get, did not answer or did not admit.
type Unreachable struct {
	Address, Cause, Advice string

	unknownCall bool
}

// UnlessDeclined returns nil for the error of a call that the agent got, but does not have or allow.
func UnlessDeclined(err error) error {
	var unreachable *Unreachable
	if errors.Is(err, context.Canceled) || (errors.As(err, &unreachable) && !unreachable.unknownCall) {
		return err
	}
	return nil
}

func (u *Unreachable) Error() string {
	return fmt.Sprintf("cannot reach the agent at %s: %s", u.Address, u.Cause)
}

const (
	startAdvice = `Start "lscache serve", or name the agent with --agent or LSCACHE_AGENT.`
	portAdvice  = "Use the address of the agent's --listen, not of its --admin. If the agent has a certificate, write tls://HOST:PORT."
)

func (a *Agent) diagnose(err error) error {
	reply := status.Convert(err)
	var cause, advice string
	dialed := a.dialError.Load()
	switch code := reply.Code(); {
	case code == codes.Unauthenticated && a.options.Token == "":
		cause, advice = "it requires a token", "Give the agent's token with --token-file, --token or LSCACHE_TOKEN."
	case code == codes.Unauthenticated:
		cause, advice = "it refused the token", "Give the value of the agent's --token, which can differ from its --admin-token."
	case code == codes.Unimplemented:
		cause, advice = "what listens there is not an agent of this version", portAdvice
	case code != codes.Unavailable && code != codes.DeadlineExceeded:
		return errors.New(reply.Message())
	case dialed == nil:
		cause, advice = fmt.Sprintf("no connection within %s", a.options.Timeout), "Check the address, and any firewall on the way."
	case *dialed != nil:
		cause, advice = a.diagnoseDial(*dialed)
	case code == codes.DeadlineExceeded:
		cause = fmt.Sprintf("it took the connection but gave no answer within %s", a.options.Timeout)
		advice = "The agent may be frozen or overloaded: read its log, or raise --timeout. A purge may still take effect."
	default:
		cause, advice = diagnoseHandshake(reply.Message())
	}
	return &Unreachable{a.options.Address, cause, advice, reply.Code() == codes.Unimplemented}
}

func (a *Agent) diagnoseDial(err error) (cause, advice string) {
	var dns *net.DNSError
	switch {
	case errors.Is(err, os.ErrNotExist):
		return "the socket does not exist", startAdvice + " If the agent runs in a container, run this command there."
	case errors.Is(err, os.ErrPermission):
		return "this user may not open the socket", "Run as a member of the socket's group, or change the agent's --socket-mode."
	case errors.Is(err, syscall.ECONNREFUSED) && a.network == "unix":
		return "nothing listens on the socket", "The agent that made it has stopped. " + startAdvice
	case errors.Is(err, syscall.ECONNREFUSED):
		return "nothing listens on that port", startAdvice
	case errors.As(err, &dns):
		return "the host name does not resolve", "Check its spelling. A container's name resolves only inside its network."
	default:
		return err.Error(), startAdvice
	}
}

// diagnoseHandshake has only gRPC's text to go by.
func diagnoseHandshake(message string) (cause, advice string) {
	if _, problem, found := strings.Cut(message, "x509: "); found {
		return strings.TrimRight(problem, `"`), "Name the certificate's issuer with --tls-ca, and its host with --tls-server-name."
	}
	switch {
	case strings.Contains(message, "does not look like a TLS handshake"):
		return "it does not speak TLS", "Write HOST:PORT without tls://, and leave out the --tls flags."
	case strings.Contains(message, "connection error"), strings.Contains(message, "write: "):
		return "what listens there did not answer as an agent does", portAdvice
	default:
		return message, "The agent may have stopped during the call: read its log, and try again."
	}
}
