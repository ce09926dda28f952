package kv

import (
	"crypto/sha256"
	"encoding/binary"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	// MaxData is the size of the largest value.
	MaxData = 8 << 20
	// maxHead bounds a value's key, URL and content type together.
	maxHead = 256 << 10
	// overhead is charged for each value, so that the quota also caps how many there are.
	overhead = 128
)

// Name stands for a value's middleware and key. It is a hash because a key can be long and can
// hold a visitor's cookie.
type Name [sha256.Size]byte

// NameOf returns the name of a middleware's key.
func NameOf(middleware, key string) Name {
	text := binary.AppendUvarint(nil, uint64(len(middleware)))
	return sha256.Sum256(append(append(text, middleware...), key...))
}

// NameOfValue returns the name that a value is stored under.
func NameOfValue(value *pb.Value) Name {
	return NameOf(value.GetSubject().GetMiddleware(), value.GetSubject().GetKey())
}

// Head returns the value without its data.
func Head(value *pb.Value) *pb.Value {
	return &pb.Value{
		Subject:     value.GetSubject(),
		ContentType: value.GetContentType(),
		ModifiedAt:  value.GetModifiedAt(),
		ExpiresAt:   value.GetExpiresAt(),
	}
}

// Size returns what a value takes of the quota.
func Size(value *pb.Value) int64 {
	return int64(overhead + proto.Size(value.GetSubject()) + len(value.GetContentType()) + len(value.GetData()))
}

// Expired reports whether a value has expired at a time in Unix milliseconds.
func Expired(value *pb.Value, now int64) bool {
	return value.GetExpiresAt() != 0 && value.GetExpiresAt() <= now
}

// Check returns a gRPC error if the value cannot be stored under any quota.
func Check(value *pb.Value) error {
	if value.GetSubject().GetKey() == "" {
		return status.Error(codes.InvalidArgument, "the value has no key")
	}
	if size := len(value.GetData()); size > MaxData {
		return status.Errorf(codes.InvalidArgument, "the value has %d bytes; the limit is %d", size, MaxData)
	}
	if size := proto.Size(Head(value)); size > maxHead {
		return status.Errorf(codes.InvalidArgument, "the key, URL and content type have %d bytes; the limit is %d", size, maxHead)
	}
	if value.GetExpiresAt() < 0 {
		return status.Errorf(codes.InvalidArgument, "expires_at must not be negative, got %d", value.GetExpiresAt())
	}
	return nil
}

// QuotaError is the gRPC error for a value that does not fit.
func QuotaError(size, used, quota int64) error {
	return status.Errorf(codes.ResourceExhausted,
		"the key-value quota is full: the value needs %d bytes, and %d of %d are in use (--kv-max-size)", size, used, quota)
}

// Matcher compiles selectors into a test that holds if any of them matches. Its error is a gRPC error.
func Matcher(selectors []*pb.Selector) (func(*pb.Subject) bool, error) {
	compiled := make([]purge.Selector, len(selectors))
	for i, s := range selectors {
		compiled[i] = purge.Selector{
			Kind: int32(s.GetKind()), Value: s.GetValue(), Scope: int32(s.GetScope()), Site: s.GetSite(),
			Client: s.GetClient(), Middleware: s.GetMiddleware(), Host: s.GetHost(), Rule: s.GetRule(),
		}
		if compiled[i].Kind == purge.KindBan {
			return nil, status.Errorf(codes.InvalidArgument, "selector %d: a ban may match more than it says, so it selects no values", i+1)
		}
		if err := compiled[i].Compile(); err != nil {
			return nil, status.Errorf(codes.InvalidArgument, "selector %d: %v", i+1, err)
		}
	}
	return func(s *pb.Subject) bool {
		subject := purge.Subject{
			Middleware: s.GetMiddleware(), Site: s.GetSite(), Host: s.GetHost(), URL: s.GetUrl(),
			Rule: s.GetRule(), Client: s.GetClient(), Tags: s.GetTags(), Key: s.GetKey(),
		}
		for i := range compiled {
			if compiled[i].MatchesAsSpelt(&subject) {
				return true
			}
		}
		return false
	}, nil
}
