package server

import (
	"context"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/store"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const loadingWarning = "The agent is still loading its store, so its entries are not counted yet and Traefik serves from memory only. " +
	"Purges hold all the same."

// loadAware tells the callers of a Cache service that its counts are incomplete while the store is loading.
type loadAware struct {
	pb.CacheServer
	store *store.Store
}

func (c loadAware) Purge(ctx context.Context, request *pb.PurgeRequest) (*pb.PurgeResponse, error) {
	loading := c.store.Loading()
	response, err := c.CacheServer.Purge(ctx, request)
	if err == nil {
		response.Uncounted = loading
	}
	return response, err
}

func (c loadAware) Stats(ctx context.Context, request *pb.StatsRequest) (*pb.StatsResponse, error) {
	loading := c.store.Loading()
	response, err := c.CacheServer.Stats(ctx, request)
	if err == nil && loading {
		response.Warnings = append(response.Warnings, loadingWarning)
	}
	return response, err
}
