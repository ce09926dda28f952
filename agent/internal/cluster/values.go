package cluster

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/kv"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const valueSweepInterval = 10 * time.Second

// Values is the KeyValue service on Redis. Each call is one script, so calls are linearizable
// across agents for as long as Redis keeps its data.
type Values struct {
	pb.UnimplementedKeyValueServer
	pb.UnimplementedBackupServer

	node *Node
	// disk holds the values from before the cluster, until the migration has moved them.
	disk      *kv.Store
	migration *worker
	cursor    []byte // the migration's
	witness   witness
	lostAt    atomic.Int64 // Unix seconds
}

func (v *Values) run(ctx context.Context, s *script, arguments ...any) ([]string, error) {
	// Until then a read would miss a stored value, and the migration could undo a delete.
	if !closed(v.migration.succeeded) {
		return nil, status.Error(codes.Unavailable, "this agent's key-value data has not been moved to Redis yet")
	}
	reply, err := v.call(ctx, s, arguments...)
	return reply, v.rpcError(err)
}

// call runs a valueScript, and reports any loss that its marks show.
func (v *Values) call(ctx context.Context, s *script, arguments ...any) ([]string, error) {
	known := v.witness.recall()
	reply, err := v.node.link.run(ctx, s, arguments...)
	if err != nil {
		return nil, err
	}
	end := len(reply) - 2*markParts
	if end < 0 {
		return nil, errors.New("the reply has no marks")
	}
	if before := parseMark(reply[end:]); v.witness.see(known, before, parseMark(reply[end+markParts:])) {
		v.reportLoss(known.valueMark, before)
	}
	return reply[:end], nil
}

// check looks for a loss without waiting for a request.
func (v *Values) check(ctx context.Context) error {
	if _, err := v.call(ctx, usageScript, ""); err != nil {
		return err
	}
	return v.witness.save(v.node.state)
}

func (v *Values) rpcError(err error) error {
	switch {
	case err == nil:
		return nil
	case redis.IsOOMError(err):
		return status.Error(codes.ResourceExhausted, "Redis has reached its maxmemory")
	}
	return status.Errorf(codes.Unavailable, "Redis: %s", v.node.link.explain(err))
}

// Set stores a value. It waits for Redis even if the request is deferred.
func (v *Values) Set(ctx context.Context, request *pb.SetValueRequest) (*pb.SetValueResponse, error) {
	record, err := checkAndEncode(request.GetValue())
	if err != nil {
		return nil, err
	}
	refusal, err := v.run(ctx, setScript, append(record, v.disk.Quota())...)
	if err != nil {
		return nil, err
	}
	if len(refusal) > 0 {
		return nil, v.refusal(refusal)
	}
	return &pb.SetValueResponse{}, nil
}

// Get returns a value that has not expired.
func (v *Values) Get(ctx context.Context, request *pb.GetValueRequest) (*pb.GetValueResponse, error) {
	name := kv.NameOf(request.GetMiddleware(), request.GetKey())
	reply, err := v.run(ctx, getScript, name[:])
	if err != nil {
		return nil, err
	}
	if len(reply) == 0 {
		return &pb.GetValueResponse{}, nil
	}
	value, err := decodeValue(reply)
	if err != nil {
		v.node.log.Error("a key-value item in Redis is damaged", "middleware", request.GetMiddleware(), "error", err)
		return nil, status.Errorf(codes.DataLoss, "the value in Redis is damaged: %v", err)
	}
	now := request.GetNow()
	if now == 0 {
		now = time.Now().UnixMilli()
	}
	if kv.Expired(value, now) {
		value = nil
	}
	return &pb.GetValueResponse{Value: value}, nil
}

// Delete removes a value.
func (v *Values) Delete(ctx context.Context, request *pb.DeleteValueRequest) (*pb.DeleteValueResponse, error) {
	name := kv.NameOf(request.GetMiddleware(), request.GetKey())
	reply, err := v.run(ctx, deleteScript, name[:])
	if err != nil {
		return nil, err
	}
	return &pb.DeleteValueResponse{Existed: number(reply, 0) > 0}, nil
}

// Clear removes the values that a selector matches. It works in batches so that Redis keeps
// answering others, and a value that is set meanwhile may stay.
func (v *Values) Clear(ctx context.Context, request *pb.ClearValuesRequest) (*pb.ClearValuesResponse, error) {
	matches, err := kv.Matcher(request.GetSelectors())
	if err != nil {
		return nil, err
	}
	response := &pb.ClearValuesResponse{}
	for cursor := "0"; ; {
		next, page, err := v.scan(ctx, cursor)
		if err != nil {
			return nil, err
		}
		var names []any
		for i := 0; i+1 < len(page); i += 2 {
			// A damaged head has no subject, so only a selector of everything removes it.
			if head, _, _ := decodeValueHead(page[i+1]); matches(head.GetSubject()) {
				names = append(names, page[i])
			}
		}
		if len(names) > 0 {
			reply, err := v.run(ctx, deleteScript, names...)
			if err != nil {
				return nil, err
			}
			response.Count += number(reply, 0)
		}
		if cursor = next; cursor == "0" {
			return response, nil
		}
	}
}

// Usage counts the cluster's values of one middleware, or of all if middleware is empty.
func (v *Values) Usage(ctx context.Context, middleware string) (kv.Usage, error) {
	suffix := ""
	if middleware != "" {
		suffix = fmt.Sprintf(":%x", middleware)
	}
	reply, err := v.run(ctx, usageScript, suffix)
	return kv.Usage{Values: number(reply, 0), Bytes: number(reply, 1), MaxBytes: v.disk.Quota()}, err
}

func (v *Values) sweepRegularly() {
	ctx := v.node.ctx
	for pause(ctx, valueSweepInterval); ctx.Err() == nil; pause(ctx, valueSweepInterval) {
		// The follower reports an outage, and the next round tries again.
		_ = v.sweep(ctx)
		v.node.valueCheck.wake()
	}
}

func (v *Values) sweep(ctx context.Context) error {
	for {
		if reply, err := v.run(ctx, sweepScript); number(reply, 0) == 0 {
			return err
		}
	}
}

// migrate copies the values on the disk to Redis, whatever the quota, and then archives their
// file. Where Redis has the key already, the value that was modified later stays.
func (v *Values) migrate(ctx context.Context) error {
	usage, err := v.disk.Usage(ctx, "")
	if err != nil || usage.Values == 0 {
		return err
	}
	for {
		page, err := v.disk.Export(ctx, &pb.ExportRequest{PageToken: v.cursor})
		if err != nil {
			return err
		}
		var records []any
		for _, value := range page.Values {
			record, err := encodeValue(value)
			if err != nil {
				return err
			}
			records = append(records, record...)
		}
		if _, err := v.call(ctx, migrateScript, records...); err != nil {
			return err
		}
		if len(page.NextPageToken) == 0 {
			break
		}
		v.cursor = page.NextPageToken
	}
	archive, err := v.disk.Archive(ctx)
	if err == nil {
		v.node.log.Info("moved the key-value data to Redis", "values", usage.Values, "copy", archive)
	}
	return err
}

// number reads a part of a script's reply. A part that is missing is 0.
func number(reply []string, index int) int64 {
	if index >= len(reply) {
		return 0
	}
	parsed, _ := strconv.ParseInt(reply[index], 10, 64)
	return parsed
}
