package cluster

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/kv"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// scan returns the next cursor, which is "0" at the end, and some names, each followed by its head.
func (v *Values) scan(ctx context.Context, cursor string) (next string, pairs []string, err error) {
	page, err := v.run(ctx, scanScript, cursor)
	if err != nil {
		return "", nil, err
	}
	if len(page) == 0 {
		return "", nil, v.rpcError(errors.New("the scan gave no cursor"))
	}
	return page[0], page[1:], nil
}

// Export implements pb.BackupServer. A token is the cursor of a scan. If one step of the scan
// holds more than a page, a space and the names that are left of it follow.
func (v *Values) Export(ctx context.Context, request *pb.ExportRequest) (*pb.ExportResponse, error) {
	cursor, names, _ := bytes.Cut(request.GetPageToken(), []byte(" "))
	next := cmp.Or(string(cursor), "0")
	if len(names) == 0 {
		var pairs []string
		var err error
		if next, pairs, err = v.scan(ctx, next); err != nil {
			return nil, err
		}
		for pair := range slices.Chunk(pairs, 2) {
			if len(pair[0]) == len(kv.Name{}) {
				names = append(names, pair[0]...)
			}
		}
	}
	page := &pb.ExportResponse{}
	if len(names) > 0 {
		records, err := v.run(ctx, exportScript, names, len(kv.Name{}), kv.PageBytes)
		if err != nil {
			return nil, err
		}
		names = names[min(len(names), len(records)/2*len(kv.Name{})):]
		addRecords(page, records)
	}
	if next != "0" || len(names) > 0 {
		page.NextPageToken = append([]byte(next+" "), names...)
	}
	return page, nil
}

func addRecords(page *pb.ExportResponse, records []string) {
	for record := range slices.Chunk(records, 2) {
		if record[0] == "" {
			continue // It has been deleted since the scan.
		}
		if value, err := decodeValue(record); err == nil {
			page.Values = append(page.Values, value)
		} else {
			page.Damaged++
		}
	}
}

// Import implements pb.BackupServer.
func (v *Values) Import(ctx context.Context, request *pb.ImportRequest) (*pb.ImportResponse, error) {
	arguments := []any{v.disk.Quota(), request.GetOverwrite()}
	for _, value := range request.GetValues() {
		record, err := checkAndEncode(value)
		if err != nil {
			return nil, err
		}
		arguments = append(arguments, record...)
	}
	reply, err := v.run(ctx, importScript, arguments...)
	if err != nil {
		return nil, err
	}
	if len(reply) > 3 {
		return nil, v.refusal(reply[3:])
	}
	v.lostAt.Store(0)
	return &pb.ImportResponse{Stored: number(reply, 0), Kept: number(reply, 1), Expired: number(reply, 2)}, nil
}

func checkAndEncode(value *pb.Value) ([]any, error) {
	if err := kv.Check(value); err != nil {
		return nil, err
	}
	record, err := encodeValue(value)
	if err != nil {
		return nil, status.Errorf(codes.InvalidArgument, "the value cannot be encoded: %v", err)
	}
	return record, nil
}

// refusal explains a reply of the scripts' refuse.
func (v *Values) refusal(reply []string) error {
	if reply[0] == "memory" {
		return status.Error(codes.ResourceExhausted, "Redis has reached 80% of its maxmemory, and the rest is kept for purges")
	}
	return kv.QuotaError(number(reply, 1), number(reply, 2), v.disk.Quota())
}
