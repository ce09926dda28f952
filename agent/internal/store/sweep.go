package store

import (
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/index"
)

// sweepLeftovers deletes the body files that no entry refers to, such as those a crash left half
// written. A file with a name that the store would not have chosen is not the store's to delete.
func (s *Store) sweepLeftovers() {
	deleted := 0
	for i := 0; i < 256 && !s.stopping(); i++ {
		deleted += s.sweepFolder(fmt.Sprintf("%s/%02x/", bodiesName, i))
	}
	if deleted > 0 {
		s.log.Info("deleted leftover files", "files", deleted)
	}
}

func (s *Store) sweepFolder(name string) (deleted int) {
	folder, err := os.Open(s.path(name))
	if err != nil {
		return 0
	}
	defer folder.Close()
	for {
		files, err := folder.Readdirnames(1024)
		for _, file := range files {
			if s.leftover(name, file) {
				s.unlink(name + file)
				deleted++
			}
		}
		if err != nil {
			if err != io.EOF {
				s.warn("cannot list a folder of the store", err)
			}
			return deleted
		}
	}
}

func (s *Store) leftover(folder, file string) bool {
	place, encoding, ok := parseBodyName(file)
	if !ok {
		return false
	}
	// A file stops being unnamed only after its entry is in the index, so this is asked first.
	if _, writing := s.unnamed.Load(folder + file); writing {
		return false
	}
	at, stored := s.locateID(place.ID)
	if !stored || at.Serial != place.Serial {
		return true
	}
	return encoding != "" && at.Copies&(1<<slices.Index(Encodings, encoding)) == 0
}

func parseBodyName(file string) (place index.Place, encoding string, ok bool) {
	base, encoding, encoded := strings.Cut(file, ".")
	idText, serialText, _ := strings.Cut(base, "-")
	if len(serialText) != 8 || encoded && !slices.Contains(Encodings, encoding) {
		return place, "", false
	}
	id, idErr := ParseID(idText)
	serial, serialErr := strconv.ParseUint(serialText, 16, 32)
	return index.Place{ID: id, Serial: uint32(serial)}, encoding, idErr == nil && serialErr == nil
}
