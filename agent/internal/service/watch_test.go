package service_test

import (
	"testing"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func TestReportOfChangesKeepsTheOtherTiers(t *testing.T) {
	a := start(t)
	w := a.watch("w")
	total := func(report *pb.Report) (bytes int64) {
		_ = w.Send(&pb.WatchRequest{Report: report, Ping: 1})
		must(w.Recv())
		for _, use := range a.stats().Memory {
			bytes += use.Bytes
		}
		return bytes
	}
	equal(t, "all", total(&pb.Report{Memory: []*pb.MemoryUse{{Middleware: "a", Bytes: 1}, {Middleware: "b", Bytes: 10}}}), 11)
	equal(t, "one changed", total(&pb.Report{Memory: []*pb.MemoryUse{{Middleware: "a", Bytes: 2}}, MemoryChanges: true}), 12)
	equal(t, "one is gone", total(&pb.Report{Memory: []*pb.MemoryUse{{Middleware: "a", Bytes: 2}}}), 2)
}
