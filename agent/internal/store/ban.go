package store

import "github.com/traefik-lscache/traefik-lscache/agent/internal/index"

// readDetail is the index.Reader of a purge. It needs writes, which keeps the records in place.
func (s *Store) readDetail(place index.Place) (tags []string, contentType string, ok bool) {
	entry, err := readEntry(s.journal, place)
	if err != nil {
		return nil, "", false
	}
	for _, header := range entry.Headers {
		if header.Name == "Content-Type" {
			contentType = string(header.Value)
			break
		}
	}
	return entry.Subject.Tags, contentType, true
}
