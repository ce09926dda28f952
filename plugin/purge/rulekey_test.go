package purge

import "testing"

func TestAURLReachesTheEntryThatARuleWouldGiveIt(t *testing.T) {
	const path, id = "m\nhost=\"a\"\npath=\"/a\"\n", "paramid=\"id=1&\"\n"
	for _, c := range []struct {
		key, url string
		want     bool
	}{
		{path, "/a", true},
		{path, "/a?v=2", true},
		{path, "/b?id=1&v=1", false},
		{path + id, "/a?v=2&id=1", true},
		{path + id, "/a?id=2&v=1", false},
		{path + id, "/a", false},
		{path + "query=\"id=1&v=1\"\n", "/a", false},
		{"m\nhttp://a\n/a?id=1&v=1", "/a", false},
	} {
		s := &Selector{Kind: KindURL, Value: c.url}
		if s.Compile() != nil || s.Matches(&Subject{Rule: "r", Key: c.key, URL: "/a?id=1&v=1"}) != c.want {
			t.Errorf("%s under the key %q: want %v", c.url, c.key, c.want)
		}
	}
}
