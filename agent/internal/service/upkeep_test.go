package service_test

import (
	"fmt"
	"io"
	"testing"
)

func TestEntryBornInTheFutureIsAMiss(t *testing.T) {
	a := start(t)
	entry := a.Put(t, page("/a"), []byte("x"))
	request := ask("/a")
	request.Now = entry.BornAt - 5000
	a.lookup(request, fresh)
	request.Now--
	equal(t, "the entry", a.lookup(request, miss).Entry, nil)
}

func TestStalledReadersOfRemovedBodiesAreCutOff(t *testing.T) {
	a := start(t, "--max-size=40m")
	body := noise(12 << 20)
	var readers []io.Reader
	for i := range 2 {
		entry := a.Put(t, page(fmt.Sprint("/", i), "t"), body)
		readers = append(readers, a.get(entry.Id+"/identity").Body)
	}
	a.purge(tag("t"))
	eventually(t, "only one body is held", func() bool { return a.Service.CutReaders() == 1 })
	whole := 0
	for _, reader := range readers {
		if _, err := io.Copy(io.Discard, reader); err == nil {
			whole++
		}
	}
	equal(t, "readers that got their whole body", whole, 1)
}
