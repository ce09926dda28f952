package htaccess

import (
	"bytes"
	"compress/flate"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"regexp"
	"sort"
	"strings"
)

// A report is what deploy/php/lscache.php says of the folders on the way to one URL. It lists those
// whose file has a block for the cache, from the top down, with commas between them:
//
//	/ TEXT,/blog/ TEXT
//
// TEXT is the block, deflated and in Base64, or "too-large". A record has the same form, and holds
// all that one site has reported.

// None is the report, the record and the digest of no rules at all.
const None = "none"

const (
	tooLarge = "too-large"

	maxRecord      = 8 << 10
	maxRecordItems = 16
	maxBlock       = 32 << 10
)

var reportItem = regexp.MustCompile(`^/(?:[-\w~][-\w.~]*/)* (?:too-large|[0-9A-Za-z+/]+=*)$`)

func itemsOf(record string) []string {
	if record == "" || record == None {
		return nil
	}
	return strings.Split(record, ",")
}

func recordOf(items []string) string {
	if len(items) == 0 {
		return None
	}
	return strings.Join(items, ",")
}

func folderOf(item string) string {
	folder, _, _ := strings.Cut(item, " ")
	return folder
}

// Amend returns a site's record after a report in the response for a path. The report is all that
// there is to say of the folders on the way to that path, and it changes no other.
func Amend(record, report, path string) (string, error) {
	if len(report) > maxRecord {
		return "", errors.New("it is longer than 8 KiB")
	}
	var items []string
	for _, item := range itemsOf(record) {
		if !strings.HasPrefix(path, folderOf(item)) {
			items = append(items, item)
		}
	}
	for _, item := range itemsOf(report) {
		if !reportItem.MatchString(item) {
			return "", errors.New("it is not in the form that the PHP shim writes")
		}
		// A middleware behind the cache may have moved the path, as addPrefix does.
		if !strings.HasPrefix(path, folderOf(item)) {
			item = "/" + strings.TrimPrefix(item, folderOf(item))
		}
		items = append(items, item)
	}
	if len(items) > maxRecordItems || len(recordOf(items)) > maxRecord {
		return "", errors.New("a site's rules are limited to 16 folders and 8 KiB")
	}
	sort.SliceStable(items, func(i, j int) bool { return folderOf(items[i]) < folderOf(items[j]) })
	return recordOf(items), nil
}

// Folders returns the folders of a record, each before those above it.
func Folders(record string) []string {
	var folders []string
	for _, item := range itemsOf(record) {
		folders = append([]string{folderOf(item)}, folders...)
	}
	return folders
}

// Along returns the part of a record that holds for a path.
func Along(record, path string) string {
	var items []string
	for _, item := range itemsOf(record) {
		if strings.HasPrefix(path, folderOf(item)) {
			items = append(items, item)
		}
	}
	return recordOf(items)
}

// Reported is the rules that hold in one folder of a site.
type Reported struct {
	Rules    *Rules
	Digest   string   // the shim works out the same from its files, and then reports nothing
	Problems []string // each with its file and line
}

// Read translates what Along returns. Where a block cannot be read, nothing is cached.
func Read(along string) *Reported {
	reported := &Reported{Rules: &Rules{}}
	var texts []string
	for _, item := range itemsOf(along) {
		folder, packed, _ := strings.Cut(item, " ")
		text, err := unpack(packed)
		rules := Parse(text, folder)
		if err != nil {
			rules.NoCache = matcher("PathPrefix", "/")
			reported.Problems = append(reported.Problems, folder+".htaccess: nothing is cached, because "+err.Error())
		}
		for _, problem := range rules.Problems {
			reported.Problems = append(reported.Problems, fmt.Sprintf("%s.htaccess:%d: %s is not obeyed: %s", folder, problem.Line, quote(problem.Text), problem.Cause))
		}
		reported.Rules = Inherit(reported.Rules, rules)
		texts = append(texts, text)
	}
	sum := sha256.Sum256([]byte(strings.Join(texts, "\x00")))
	reported.Digest = hex.EncodeToString(sum[:12])
	return reported
}

func unpack(packed string) (string, error) {
	errTooLarge := errors.New("its cache rules are too large to be reported; use lscache import, and set siteRules: off")
	if packed == tooLarge {
		return "", errTooLarge
	}
	deflated, err := base64.StdEncoding.DecodeString(packed)
	var text []byte
	if err == nil {
		text, err = io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(deflated)), maxBlock+1))
	}
	if err != nil {
		return "", fmt.Errorf("the report of it is damaged: %w", err)
	}
	if len(text) > maxBlock {
		return "", errTooLarge
	}
	return string(text), nil
}
