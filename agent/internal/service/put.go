package service

import (
	"context"
	"errors"
	"fmt"
	"io"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/claim"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/store"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/upload"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const maxEntrySize = 1 << 20

var (
	errPurged      = errors.New("a purge came after the fence")
	errWrongLength = errors.New("the body does not have the length that its head gave")
)

// put is a write that has passed its head.
type put struct {
	cache   *Cache
	writer  *store.Writer
	upload  *upload.Upload
	outcome upload.Outcome
	stored  *pb.Entry
	diskErr error
}

// Put implements pb.CacheServer.
func (c *Cache) Put(stream pb.Cache_PutServer) error {
	request, err := stream.Recv()
	if err != nil {
		return err
	}
	head := request.Head
	p, err := c.begin(head)
	if err != nil {
		// Any other waiter's response would be too large as well.
		c.claims.End(head.GetClaim(), claim.Result{Uncacheable: errors.Is(err, store.ErrTooLarge)})
		return c.refuse(stream, 0, err)
	}
	err = p.receive(stream, request)
	p.close()
	if err != nil {
		c.claims.End(head.Claim, claim.Result{})
		return c.refuse(stream, p.upload.Written(), err)
	}
	c.claims.End(head.Claim, claim.Result{Entry: head.Entry})
	defer c.copies.OfferNew(p.stored)
	return stream.Send(&pb.PutResponse{Written: p.upload.Written(), Stored: p.stored.Bodies[0]})
}

func (p *put) receive(stream pb.Cache_PutServer, request *pb.PutRequest) error {
	for first := true; ; first = false {
		if len(request.Data) > 0 {
			if err := p.write(request.Data); err != nil {
				return err
			}
		}
		if len(request.Data) > 0 && !request.Commit {
			if err := stream.Send(&pb.PutResponse{Written: p.upload.Written()}); err != nil {
				return status.Convert(err).Err()
			}
		}
		if request.Broken {
			p.upload.Broken.Store(true)
		}
		if request.Commit {
			return p.commit()
		}
		if head := p.upload.Head; first {
			// From here on the waiters follow the body itself.
			p.cache.claims.End(head.Claim, claim.Result{Entry: head.Entry})
		}
		var err error
		if request, err = stream.Recv(); errors.Is(err, io.EOF) {
			return status.Error(codes.Aborted, "the put ended without a commit, so nothing was stored")
		} else if err != nil {
			return status.Convert(err).Err()
		}
	}
}

// refuse answers with the reason why the store did not take an entry, or with the caller's own error.
func (c *Cache) refuse(stream pb.Cache_PutServer, written int64, err error) error {
	if _, isStatus := status.FromError(err); isStatus {
		return err
	}
	response := &pb.PutResponse{Written: written, Refused: reason.StoreFailed}
	switch {
	case errors.Is(err, errPurged):
		response.Refused = reason.Purged
	case errors.Is(err, store.ErrTooLarge):
		response.Refused = reason.TooLarge
	case errors.Is(err, store.ErrUnproven):
		response.Refused = reason.NoRoom
	default:
		c.options.Logger.Debug("an entry was not stored", "error", err)
		c.uploads.Relieve()
	}
	return stream.Send(response)
}

// Store is Put in one call. It ends the head's claim only if it stores the entry.
func (c *Cache) Store(_ context.Context, head *pb.PutHead, body []byte) (stored bool, err error) {
	p, err := c.begin(head)
	if err == nil {
		if err = p.write(body); err == nil {
			err = p.commit()
		}
		p.close()
	}
	if errors.Is(err, errPurged) || errors.Is(err, store.ErrTooLarge) || errors.Is(err, store.ErrUnproven) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	c.claims.End(head.Claim, claim.Result{Entry: head.Entry})
	c.copies.OfferNew(p.stored)
	return true, nil
}

func checkEntry(entry *pb.Entry) error {
	if _, err := store.ParseID(entry.GetId()); err != nil {
		return invalid(err)
	}
	if entry.Subject.GetKey() == "" {
		return invalidText("the entry needs a subject with a key")
	}
	if len(entry.Subject.Tags) > store.MaxTags || proto.Size(entry) > maxEntrySize {
		return fmt.Errorf("%w: too many headers or tags", store.ErrTooLarge)
	}
	return nil
}

func (c *Cache) begin(head *pb.PutHead) (*put, error) {
	if head.GetEntry() == nil {
		return nil, invalidText("a put must open with a head that holds an entry")
	}
	head = proto.CloneOf(head)
	head.Entry.Bodies, head.Entry.PurgedStale, head.Size = nil, false, max(head.Size, -1)
	if err := checkEntry(head.Entry); err != nil {
		return nil, err
	}
	writer, err := c.store.Create(head.Entry, head.Size)
	if err != nil {
		return nil, err
	}
	running, err := c.register(head, writer)
	if err != nil {
		writer.Close()
		return nil, err
	}
	c.hosts.note(head.Entry.Subject)
	return &put{cache: c, writer: writer, upload: running}, nil
}

// register checks the fence. Each later purge finds the upload itself, so a put may take any time.
func (c *Cache) register(head *pb.PutHead, writer *store.Writer) (*upload.Upload, error) {
	c.order.Lock()
	defer c.order.Unlock()
	if !c.allows(head.Fence, head.Entry.Subject) {
		return nil, errPurged
	}
	return c.uploads.Start(head, writer.Detach)
}

// allows needs order.
func (c *Cache) allows(fence *pb.Fence, subject *pb.Subject) bool {
	return fence.GetSequence() <= c.hub.Sequence() && c.history.Allows(fence, store.Subject(subject))
}

func (p *put) write(data []byte) error {
	if size := p.upload.Head.Size; size >= 0 && p.upload.Written()+int64(len(data)) > size {
		return errWrongLength
	}
	if p.diskErr == nil {
		if _, p.diskErr = p.writer.Write(data); p.diskErr == nil {
			p.upload.Grow(p.writer.Size())
			return nil
		}
	}
	// Other Traefiks may be sending this body to their clients already.
	if errors.Is(p.diskErr, store.ErrTooLarge) || !p.upload.Spill(data) {
		return p.diskErr
	}
	return nil
}

func (p *put) commit() error {
	head := p.upload.Head
	if head.Size >= 0 && head.Size != p.upload.Written() {
		return errWrongLength
	}
	if p.outcome = upload.Complete; p.diskErr != nil {
		return p.diskErr
	}
	entry := proto.CloneOf(head.Entry)
	p.cache.order.Lock()
	defer p.cache.order.Unlock()
	if p.upload.Purged.Load() {
		return errPurged
	}
	if err := p.cache.store.Commit(p.writer, entry, int(head.MaxVariants)); err != nil {
		return err
	}
	p.outcome, p.stored = upload.Stored, entry
	return nil
}

func (p *put) close() {
	p.cache.uploads.Finish(p.upload, p.outcome)
	p.writer.Close()
}

// Refresh implements pb.CacheServer.
func (c *Cache) Refresh(_ context.Context, request *pb.RefreshRequest) (*pb.RefreshResponse, error) {
	var result claim.Result
	defer func() { c.claims.End(request.Claim, result) }()
	if request.Entry == nil {
		return nil, invalidText("a refresh needs an entry")
	}
	entry := proto.CloneOf(request.Entry)
	entry.Bodies = nil
	if err := checkEntry(entry); errors.Is(err, store.ErrTooLarge) {
		return &pb.RefreshResponse{}, nil
	} else if err != nil {
		return nil, err
	}
	allow := func(subject *pb.Subject) bool { return c.allows(request.Fence, subject) }
	c.order.Lock()
	defer c.order.Unlock()
	if allow(entry.Subject) && c.store.Refresh(entry, allow) == nil {
		result.Entry = entry
	}
	return &pb.RefreshResponse{Stored: result.Entry != nil}, nil
}
