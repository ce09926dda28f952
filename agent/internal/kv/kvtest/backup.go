package kvtest

import (
	"fmt"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func exportsEveryValue(t *testing.T, service Service) {
	wanted, request := map[string]*pb.Value{}, &pb.ImportRequest{}
	for i := range 700 {
		value := Value(fmt.Sprint("/", i), "x")
		if i < 6 {
			value.Data = []byte(strings.Repeat(fmt.Sprint(i), 2<<20))
		}
		wanted[value.Subject.Key], request.Values = value, append(request.Values, value)
	}
	if reply, err := service.Import(t.Context(), request); err != nil || reply.Stored != 700 {
		t.Fatalf("import = %v, %v", reply, err)
	}
	for next := (&pb.ExportRequest{}); ; {
		page, err := service.Export(t.Context(), next)
		if err != nil || proto.Size(page) > 7<<20 {
			t.Fatalf("a page of %d bytes, %v", proto.Size(page), err)
		}
		for _, value := range page.Values {
			if proto.Equal(value, wanted[value.Subject.Key]) {
				delete(wanted, value.Subject.Key)
			}
		}
		if next.PageToken = page.NextPageToken; len(next.PageToken) == 0 {
			break
		}
	}
	if len(wanted) > 0 {
		t.Errorf("%d values were not exported as they are", len(wanted))
	}
}

func importKeepsLaterWrites(t *testing.T, service Service) {
	later, expired := Value("/a", "later"), Value("/expired", "x")
	later.ModifiedAt, expired.ExpiresAt = 2, 1
	Set(t, service, later)
	request := &pb.ImportRequest{Values: []*pb.Value{Value("/a", "saved"), Value("/b", "saved"), expired}}
	if reply, err := service.Import(t.Context(), request); err != nil || !proto.Equal(reply, &pb.ImportResponse{Stored: 1, Kept: 1, Expired: 1}) {
		t.Fatalf("import = %v, %v", reply, err)
	}
	Expect(t, service, "/a", "later")
	Expect(t, service, "/b", "saved")

	request.Overwrite, request.Values = true, append(request.Values, Value("/large", strings.Repeat("x", 20_000)))
	if _, err := service.Import(t.Context(), request); status.Code(err) != codes.ResourceExhausted {
		t.Fatalf("import past the quota: %v", err)
	}
	Expect(t, service, "/a", "saved")
	ExpectUsage(t, service, "", request.Values[:2]...)
}
