package upload

import (
	"os"
	"testing"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func TestRefusedUploadsShareTheDiskSpaceOfLingeringOnes(t *testing.T) {
	r := NewRegistry(1000)
	defer r.Close()
	start := func(id string, onDisk int64) *Upload {
		file, err := os.CreateTemp(t.TempDir(), "")
		if err != nil {
			t.Fatal(err)
		}
		u, err := r.Start(&pb.PutHead{Size: -1, Entry: &pb.Entry{Id: id, Subject: &pb.Subject{Key: id}}}, func() *os.File { return file })
		if err != nil {
			t.Fatal(err)
		}
		u.Grow(onDisk)
		return u
	}
	r.Finish(start("lingering", 600), Complete)
	first, second := start("first", 600), start("second", 600)
	for range 2 {
		if !first.Spill([]byte("more")) {
			t.Fatal("a refused upload that fits cannot go on")
		}
	}
	if r.Open("lingering") != nil {
		t.Error("the lingering body has kept its room")
	}
	if second.Spill([]byte("more")) {
		t.Error("two refused uploads hold more than the limit")
	}
	r.Finish(first, Failed)
	if !second.Spill([]byte("more")) {
		t.Error("a refused upload that has ended still holds its room")
	}
	r.Finish(second, Failed)
}
