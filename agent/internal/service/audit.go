package service

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"google.golang.org/grpc/status"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/audit"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/store"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/view"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Audit implements pb.AdminServer. Its response headers say that the search has begun.
func (a *Admin) Audit(request *pb.AuditRequest, stream pb.Admin_AuditServer) error {
	texts, err := audit.NewTexts(request.Texts)
	if err != nil {
		return invalid(err)
	}
	selector, err := compile(request.Selector)
	if err != nil {
		return err
	}
	if err := stream.SendHeader(nil); err != nil {
		return err
	}
	for cursor, more := uint32(0), true; more; more = cursor != 0 {
		var page []*store.Found
		page, cursor = a.cache.store.Select(selector, cursor, defaultPageSize)
		for _, found := range page {
			if found.Entry.Part || view.IsPrivate(found.Entry.Subject) {
				continue
			}
			response := a.search(stream.Context(), texts, found)
			if err := stream.Context().Err(); err != nil {
				return status.FromContextError(err).Err()
			}
			if err := stream.Send(response); err != nil {
				return err
			}
		}
	}
	return nil
}

func (a *Admin) search(ctx context.Context, texts *audit.Texts, found *store.Found) *pb.AuditResponse {
	matches, err := texts.Search(found.Entry, func() io.ReadCloser {
		return &storedBody{ctx: ctx, store: a.cache.store, entry: found.Entry}
	})
	response := &pb.AuditResponse{Entry: listing(found), Matches: matches}
	if err != nil {
		response.Problem = strings.ToValidUTF8(err.Error(), "\uFFFD")
	}
	return response
}

// storedBody reads an entry's body, or in order those of its slices that are stored. What has been
// removed meanwhile is left out, since no visitor can get it any more.
type storedBody struct {
	ctx   context.Context
	store *store.Store
	entry *pb.Entry

	opened int64
	file   io.Closer
	piece  io.Reader
}

func (b *storedBody) Read(buffer []byte) (int, error) {
	for b.ctx.Err() == nil {
		if b.piece != nil {
			if n, err := b.piece.Read(buffer); n > 0 || err != io.EOF {
				return n, ignoreEOF(err)
			}
			_ = b.Close() // It was only read.
		}
		if err := b.openNext(); err != nil && !errors.Is(err, store.ErrNotFound) {
			return 0, err
		}
	}
	return 0, b.ctx.Err()
}

func ignoreEOF(err error) error {
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

func (b *storedBody) openNext() error {
	piece, err := b.nextPiece()
	if err != nil {
		return err
	}
	id, err := store.ParseID(piece.Id)
	if err != nil {
		return err
	}
	file, size, err := b.store.OpenBody(id, "")
	if err == nil {
		b.file, b.piece = file, io.NewSectionReader(file, 0, size)
	}
	return err
}

func (b *storedBody) nextPiece() (*pb.Entry, error) {
	index, slicing := b.opened, b.entry.Slicing
	b.opened++
	if slicing == nil && index == 0 {
		return b.entry, nil
	}
	if slicing.GetSliceSize() <= 0 || index*slicing.SliceSize >= slicing.TotalSize {
		return nil, io.EOF
	}
	// The plugin chooses this key. TestAuditReadsAcrossSlices holds the two together.
	key := fmt.Sprintf("%s\nS%s/%d", b.entry.Subject.Middleware, slicing.Version, index)
	found, _ := b.store.Select(&purge.Selector{Kind: purge.KindKey, Value: key}, 0, 1)
	if len(found) == 0 {
		return nil, store.ErrNotFound
	}
	return found[0].Entry, nil
}

func (b *storedBody) Close() error {
	file := b.file
	if b.file, b.piece = nil, nil; file == nil {
		return nil
	}
	return file.Close()
}
