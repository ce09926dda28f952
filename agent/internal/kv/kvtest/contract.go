// Package kvtest holds the contract that every home of key-value data keeps.
package kvtest

import (
	"bytes"
	"context"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/kv"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Service is the KeyValue service with its statistics.
type Service interface {
	pb.KeyValueServer
	pb.BackupServer
	Usage(ctx context.Context, middleware string) (kv.Usage, error)
}

// Value returns a value of the middleware "app" whose key is its URL.
func Value(url, data string) *pb.Value {
	return &pb.Value{
		Subject:     &pb.Subject{Middleware: "app", Site: "example.com", Host: "example.com", Url: url, Rule: "store", Key: url},
		ContentType: []byte("text/plain"),
		Data:        []byte(data),
		ModifiedAt:  1,
	}
}

// Set stores a value durably.
func Set(t *testing.T, service pb.KeyValueServer, value *pb.Value) {
	t.Helper()
	if _, err := service.Set(t.Context(), &pb.SetValueRequest{Value: value}); err != nil {
		t.Fatalf("set %s: %v", value.GetSubject().GetUrl(), err)
	}
}

// Expect checks the data under a key of the middleware "app". Empty data stands for no value.
func Expect(t *testing.T, service pb.KeyValueServer, key, want string) {
	t.Helper()
	response, err := service.Get(t.Context(), &pb.GetValueRequest{Middleware: "app", Key: key})
	if got := string(response.GetValue().GetData()); err != nil || got != want {
		t.Fatalf("get %s = %.40q, %v; want %.40q", key, got, err, want)
	}
}

// ExpectUsage checks that exactly these values are counted for a middleware.
func ExpectUsage(t *testing.T, service Service, middleware string, values ...*pb.Value) {
	t.Helper()
	size := int64(0)
	for _, value := range values {
		size += kv.Size(value)
	}
	got, err := service.Usage(t.Context(), middleware)
	if err != nil || got.Values != int64(len(values)) || got.Bytes != size {
		t.Fatalf("usage of %q = %+v, %v; want %d values of %d bytes", middleware, got, err, len(values), size)
	}
}

// Contract runs the contract. open returns an empty service with the given quota.
func Contract(t *testing.T, open func(t *testing.T, quota string) Service) {
	t.Run("round trip", func(t *testing.T) { roundTrip(t, open(t, "16m")) })
	t.Run("bad values", func(t *testing.T) { badValues(t, open(t, "16m")) })
	t.Run("middlewares", func(t *testing.T) { middlewares(t, open(t, "1m")) })
	t.Run("quota", func(t *testing.T) { quota(t, open(t, "10k"), false) })
	t.Run("quota, deferred", func(t *testing.T) { quota(t, open(t, "10k"), true) })
	t.Run("expiry", func(t *testing.T) { expiry(t, open(t, "10k")) })
	t.Run("clear", func(t *testing.T) { clearBySelector(t, open(t, "1m")) })
	t.Run("export", func(t *testing.T) { exportsEveryValue(t, open(t, "16m")) })
	t.Run("import", func(t *testing.T) { importKeepsLaterWrites(t, open(t, "10k")) })
	t.Run("linearizable", func(t *testing.T) { Linearizable(t, open(t, "1m")) })
}

func roundTrip(t *testing.T, service Service) {
	largest := Value("/"+strings.Repeat("k", 40000), "")
	largest.Data = bytes.Repeat([]byte{0, 0xff}, kv.MaxData/2)
	largest.ContentType = []byte("not UTF-8: \xff")
	for _, value := range []*pb.Value{Value("/empty", ""), Value("/café", "text"), largest} {
		Set(t, service, value)
		key := value.GetSubject().GetKey()
		got, err := service.Get(t.Context(), &pb.GetValueRequest{Middleware: "app", Key: key})
		if err != nil || !proto.Equal(got.GetValue(), value) {
			t.Fatalf("%.20s did not come back as it was set: %v", key, err)
		}
		for _, want := range []bool{true, false} {
			deleted, err := service.Delete(t.Context(), &pb.DeleteValueRequest{Middleware: "app", Key: key})
			if err != nil || deleted.GetExisted() != want {
				t.Fatalf("delete %.20s = %v, %v; want existed %v", key, deleted, err, want)
			}
		}
		Expect(t, service, key, "")
	}
	ExpectUsage(t, service, "")
}

func badValues(t *testing.T, service Service) {
	for cause, value := range map[string]*pb.Value{
		"no key":             nil,
		"8388609 bytes":      Value("/large", strings.Repeat("x", kv.MaxData+1)),
		"key, URL and":       Value(strings.Repeat("/", 200000), "x"),
		"must not be negati": {Subject: &pb.Subject{Key: "k"}, ExpiresAt: -1},
	} {
		_, err := service.Set(t.Context(), &pb.SetValueRequest{Value: value})
		if status.Code(err) != codes.InvalidArgument || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want INVALID_ARGUMENT with %q", err, cause)
		}
	}
	ExpectUsage(t, service, "")
}

func middlewares(t *testing.T, service Service) {
	ours, theirs, runTogether := Value("/a", "ours"), Value("/a", "theirs"), Value("p/a", "other")
	theirs.Subject.Middleware, runTogether.Subject.Middleware = "shop", "ap"
	for _, value := range []*pb.Value{Value("/a", "replaced"), ours, theirs, runTogether} {
		Set(t, service, value)
	}
	Expect(t, service, "/a", "ours")
	ExpectUsage(t, service, "", ours, theirs, runTogether)
	ExpectUsage(t, service, "shop", theirs)
	ExpectUsage(t, service, "unknown")
}

func quota(t *testing.T, service Service, deferred bool) {
	set := func(key string, size int, want codes.Code) {
		t.Helper()
		_, err := service.Set(t.Context(), &pb.SetValueRequest{Value: Value(key, strings.Repeat("x", size)), Deferred: deferred})
		if status.Code(err) != want {
			t.Fatalf("set %s to %d bytes: got %v, want %v", key, size, err, want)
		}
	}
	room := 10<<10 - int(kv.Size(Value("/a", ""))*2)
	set("/a", 4000, codes.OK)
	set("/b", room-4000+1, codes.ResourceExhausted)
	set("/b", room-4000, codes.OK)
	set("/a", 4001, codes.ResourceExhausted)
	Expect(t, service, "/a", strings.Repeat("x", 4000))
	set("/a", 4000, codes.OK)
	set("/a", 1000, codes.OK)
	set("/c", 2000, codes.OK)
	if usage, err := service.Usage(t.Context(), ""); err != nil || usage.Values != 3 || usage.MaxBytes != 10<<10 {
		t.Fatalf("usage = %+v, %v", usage, err)
	}
}

func expiry(t *testing.T, service Service) {
	soon := Value("/soon", "x")
	soon.ExpiresAt = time.Now().Add(time.Hour).UnixMilli()
	Set(t, service, soon)
	for now, want := range map[int64]bool{soon.ExpiresAt - 1: true, soon.ExpiresAt: false} {
		got, err := service.Get(t.Context(), &pb.GetValueRequest{Middleware: "app", Key: "/soon", Now: now})
		if err != nil || (got.GetValue() != nil) != want {
			t.Fatalf("%d ms before expiry: got %v, %v", soon.ExpiresAt-now, got, err)
		}
	}

	expired := func(key string, size int) *pb.Value {
		value := Value(key, strings.Repeat("x", size))
		value.ExpiresAt = 1000
		return value
	}
	Set(t, service, expired("/deleted", 1))
	deleted, err := service.Delete(t.Context(), &pb.DeleteValueRequest{Middleware: "app", Key: "/deleted"})
	if err != nil || deleted.GetExisted() {
		t.Fatalf("delete of an expired value = %v, %v", deleted, err)
	}

	renewed, large := Value("/renewed", "kept"), Value("/large", strings.Repeat("x", 8000))
	for _, value := range []*pb.Value{expired("/renewed", 1), renewed, expired("/old", 8000), large} {
		Set(t, service, value)
	}
	ExpectUsage(t, service, "", soon, renewed, large)
}

func clearBySelector(t *testing.T, service Service) {
	theirs := Value("/cart/1", "theirs")
	theirs.Subject.Middleware = "shop"
	kept := Value("/profile", "kept")
	for _, value := range []*pb.Value{Value("/cart/1", "a"), Value("/note.txt", "b"), theirs, kept} {
		Set(t, service, value)
	}
	if _, err := service.Set(t.Context(), &pb.SetValueRequest{Value: Value("/cart/2", "c"), Deferred: true}); err != nil {
		t.Fatal(err)
	}
	clearAll := func(want int64, code codes.Code, selectors ...*pb.Selector) {
		t.Helper()
		got, err := service.Clear(t.Context(), &pb.ClearValuesRequest{Selectors: selectors})
		if status.Code(err) != code || got.GetCount() != want {
			t.Fatalf("clear %v = %v, %v; want %d, %v", selectors, got, err, want, code)
		}
	}
	clearAll(0, codes.OK)
	clearAll(0, codes.InvalidArgument, &pb.Selector{}, &pb.Selector{Kind: pb.Selector_KIND_REGEX, Value: "("})
	clearAll(3, codes.OK,
		&pb.Selector{Kind: pb.Selector_KIND_PREFIX, Value: "/cart/", Middleware: "app"},
		&pb.Selector{Kind: pb.Selector_KIND_REGEX, Value: `\.txt$`})
	ExpectUsage(t, service, "", theirs, kept)
	clearAll(2, codes.OK, &pb.Selector{})
	ExpectUsage(t, service, "")
}
