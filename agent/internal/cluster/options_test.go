package cluster

import (
	"math/rand/v2"
	"net/url"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

const secret = "s3cret"

func TestParseAddress(t *testing.T) {
	one := []string{"cache:6379"}
	for text, want := range map[string]address{
		"redis://cache":              {hosts: one},
		" REDIS://Cache:6379/ \r\n":  {hosts: one},
		"cache":                      {hosts: one},
		"valkeys://cache/3":          {hosts: one, tls: true, database: 3},
		"redis://[::1]":              {hosts: []string{"[::1]:6379"}},
		"redis://:p%40ss@cache":      {hosts: one, password: "p@ss"},
		"redis://pass@cache":         {hosts: one, password: "pass"},
		"redis://me:a/b?c#d@e@cache": {hosts: one, username: "me", password: "a/b?c#d@e"},
		"unix:///run/Redis.sock":     {socket: "/run/Redis.sock"},
		"rediss+cluster://a:1, b":    {mode: modeCluster, tls: true, hosts: []string{"a:1", "b:6379"}},
		"redis+sentinel://a,b:2/Main/4": {
			mode: modeSentinel, hosts: []string{"a:26379", "b:2"}, master: "Main", database: 4,
		},
	} {
		if got, err := parseAddress(text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q = %#v, %v; want %#v", text, got, err, want)
		}
	}
}

func TestBadOptionsNameTheCauseAndNoPassword(t *testing.T) {
	const good = "redis://cache"
	for cause, options := range map[string]Options{
		"the scheme":               {Address: "http://:" + secret + "@cache"},
		"a port":                   {Address: "redis://me:" + secret},
		"a host":                   {Address: "redis://:" + secret + "@"},
		"no parameters":            {Address: good + "?password=" + secret},
		"%25":                      {Address: "redis://:" + secret + "%@cache"},
		"several hosts":            {Address: "redis://a,b"},
		"master's name":            {Address: "redis+sentinel://a"},
		"the database":             {Address: good + "/" + secret},
		"only database 0":          {Address: "redis+cluster://a/1"},
		"unix:///PATH":             {Address: "unix://:" + secret + "@/run/redis.sock"},
		"the password once":        {Address: "redis://:" + secret + "@cache", PasswordFile: "file"},
		"--cluster-password-file":  {Address: good, PasswordFile: filepath.Join(t.TempDir(), "missing")},
		"starts with rediss":       {Address: good, CA: "ca.pem"},
		"no PEM certificate":       {Address: "rediss://cache", CA: os.DevNull},
		"--cluster-tls-cert":       {Address: "rediss://cache", Cert: os.DevNull},
		"--cluster-trust: must be": {Address: good, Trust: "0"},
		"is not a duration":        {Address: good, Trust: "soon"},
		"--cluster-name":           {Address: good, Name: "a}b"},
		"--cluster-log-length":     {Address: good, LogLength: -1},
		"--cluster-shared-size":    {Address: good, SharedSize: "on"},
		"at most 8m":               {Address: good, SharedObjectSize: "1g"},
	} {
		_, err := options.resolve()
		if err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), secret) {
			t.Errorf("%+v: got %v, want %q", options, err, cause)
		}
	}
}

func TestPasswordFileAsPeopleSaveIt(t *testing.T) {
	for content, want := range map[string]string{
		"pass word":            "pass word",
		"\ufeffpass word \r\n": "pass word",
		"\n":                   "",
		"one\ntwo":             "",
		"\xff\xfep\x00w\x00":   "pw",
	} {
		path := filepath.Join(t.TempDir(), "password")
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := readPassword(path); got != want || (err == nil) != (want != "") {
			t.Errorf("%q = %q, %v; want %q", content, got, err, want)
		}
	}
}

// FuzzAddress checks that any password survives the address, and that none is shown.
func FuzzAddress(f *testing.F) {
	const alphabet = "@:/?#%,[] aZ0\x00\xff"
	random := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		text := make([]byte, random.IntN(12))
		for i := range text {
			text[i] = alphabet[random.IntN(len(alphabet))]
		}
		f.Add(string(text))
	}
	f.Fuzz(func(t *testing.T, text string) {
		escaped := &url.URL{Scheme: "redis", User: url.UserPassword("me", text), Host: "cache"}
		if got, err := parseAddress(escaped.String()); err != nil || got.password != text || got.String() != "cache:6379" {
			t.Fatalf("%q = %#v, %v", escaped, got, err)
		}
		got, err := parseAddress("redis://:" + secret + "@" + text)
		if err == nil && (len(got.hosts) != 1 || strings.Contains(got.String(), secret) && !strings.Contains(strings.ToLower(text), secret)) {
			t.Fatalf("%q = %#v", text, got)
		}
		if err != nil && strings.Contains(err.Error(), secret) {
			t.Fatalf("%q: %v", text, err)
		}
	})
}
