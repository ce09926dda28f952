package purge

import "strings"

// Names returns every URL by which a subject is known, the visitors' first.
func Names(subject *Subject) []string {
	return append([]string{subject.URL}, subject.Aliases...)
}

// Specific reports whether the URL that a backend was asked for stands for the one page that the
// visitor asked for. That is not so for a script such as /index.php, to which a router sends every path.
func Specific(alias, url string) bool {
	page := strings.TrimRight(FoldPath(url), "/")
	page = page[strings.LastIndexByte(page, '/')+1:]
	if dot := strings.IndexByte(page, '.'); dot > 0 {
		page = page[:dot]
	}
	return strings.Contains(plain(alias), page)
}

// matchesNames reports whether a selector of URLs reaches the subject under any of its names.
func matchesNames(s *Selector, subject *Subject) bool {
	if matchesName(s, subject, subject.URL) {
		return true
	}
	for _, alias := range subject.Aliases {
		// Anybody can send a write, and one request must not empty the site.
		if (!s.Implied || Specific(alias, subject.URL)) && matchesName(s, subject, alias) {
			return true
		}
	}
	return false
}

func matchesName(s *Selector, subject *Subject, name string) bool {
	switch s.Kind {
	case KindURL, KindPastedURL:
		return name == s.Value || (FoldPath(name) == FoldPath(s.Value) && matchesQuery(s, subject, name))
	case KindPath:
		return FoldPath(name) == FoldPath(s.Value)
	case KindPrefix:
		return strings.HasPrefix(name, s.Value) || strings.HasPrefix(plain(name), plain(s.Value))
	case KindRegex:
		return s.pattern.MatchString(PathOf(name)) || (strings.Contains(name+s.Value, "%") && s.plainPattern.MatchString(plain(PathOf(name))))
	}
	return s.pattern.MatchString(name) || s.plainPattern.MatchString(plain(name))
}

// matchesQuery is asked about every entry of a path, of which /index.php may have very many. Most
// fail at their first parameter.
func matchesQuery(s *Selector, subject *Subject, name string) bool {
	if subject.Rule != "" && sharesEntry(subject, name, s.Value) {
		return true
	}
	for _, parameter := range parameters(name) {
		if !s.parameters[parameter] {
			return false
		}
	}
	return s.Kind == KindPastedURL || foldQuery(name) == foldQuery(s.Value)
}

// MatchesAsSpelt is Matches for data that cannot be fetched again: a URL counts only as it was written.
func (s *Selector) MatchesAsSpelt(subject *Subject) bool {
	if !s.Matches(subject) {
		return false
	}
	switch s.Kind {
	case KindURL, KindPastedURL:
		return subject.URL == s.Value
	case KindPath:
		return PathOf(subject.URL) == s.Value
	case KindPrefix:
		return strings.HasPrefix(subject.URL, s.Value)
	case KindRegex:
		return s.pattern.MatchString(PathOf(subject.URL))
	case KindWildcard:
		return s.pattern.MatchString(subject.URL)
	}
	return true
}

// An index that is kept by text files an entry under its URLTerms. It then finds all that a selector
// of one URL matches under that selector's TermsOfURL. Each term starts with one of these letters.
const (
	wholeTerm = "u" // a folded URL
	queryTerm = "q" // the path of an entry that has a query
	keyedTerm = "p" // the path of an entry that a rule's key gives to many queries
)

// URLTerms returns the terms of a subject, each once.
func URLTerms(subject *Subject) []string {
	if subject.Rule == "" && len(subject.Aliases) == 0 && !strings.Contains(subject.URL, "?") {
		return []string{wholeTerm + Fold(subject.URL)}
	}
	return allURLTerms(subject)
}

func allURLTerms(subject *Subject) []string {
	var terms []string
	_, partial := KeyedParameters(subject)
	for _, name := range Names(subject) {
		terms = AppendNew(terms, wholeTerm+Fold(name))
		if partial {
			terms = AppendNew(terms, keyedTerm+FoldPath(name))
		} else if strings.Contains(name, "?") {
			terms = AppendNew(terms, queryTerm+FoldPath(name))
		}
	}
	return terms
}

// TermsOfURL returns the terms to look under, or nil if the selector is not of one URL.
func TermsOfURL(s *Selector) []string {
	if s.Kind != KindURL && s.Kind != KindPastedURL {
		return nil
	}
	path := FoldPath(s.Value)
	if s.Kind == KindURL {
		return []string{wholeTerm + Fold(s.Value), keyedTerm + path}
	}
	return []string{wholeTerm + path, queryTerm + path, keyedTerm + path}
}

// AppendNew adds a text to a short list, unless the list has it already.
func AppendNew(list []string, text string) []string {
	for _, known := range list {
		if known == text {
			return list
		}
	}
	return append(list, text)
}
