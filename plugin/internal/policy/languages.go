package policy

import (
	"regexp"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
)

// Later members of an Accept-Language are not read. Browsers send a handful.
const maxLanguageRanges = 32

// Browsers name Chinese by its region and sites often by its script, and a reader of one script is not served by the other.
var (
	traditionalChinese = regexp.MustCompile(`^zh-(tw|hk|mo)\b`)
	simplifiedChinese  = regexp.MustCompile(`^zh-(cn|sg|my)\b`)
)

// Language returns the one of a site's languages that suits an Accept-Language best, spelt as the site
// spells it. The first is the fallback, and there must be one.
//
// The visitor's most wanted language wins, even where the site has it only for another region: pt-PT gets
// pt-BR. Among the site's tags for that language, the choice is the lookup of RFC 4647, 3.4.
func Language(acceptLanguage string, languages []string) string {
	offered := make([]string, len(languages))
	for i, language := range languages {
		offered[i] = comparableTag(language)
	}
	wanted := wantedLanguages(acceptLanguage)
	for _, tag := range wanted {
		if nearest := nearestTag(tag, offered); nearest >= 0 {
			return languages[lookUpTag(wanted, offered, nearest)]
		}
	}
	return languages[0]
}

// comparableTag gives one spelling to a tag, with a final hyphen so that a prefix ends between subtags.
func comparableTag(tag string) string {
	tag = strings.ReplaceAll(strings.ToLower(httpx.Trim(tag)), "_", "-")
	if strings.HasPrefix(tag, "zh-") {
		tag = simplifiedChinese.ReplaceAllString(traditionalChinese.ReplaceAllString(tag, "zh-hant-$1"), "zh-hans-$1")
	}
	return tag + "-"
}

// wantedLanguages returns the tags that the visitor accepts, the most wanted first.
func wantedLanguages(acceptLanguage string) []string {
	if len(acceptLanguage) > maxNormalisedBytes {
		acceptLanguage = acceptLanguage[:strings.LastIndexByte(acceptLanguage[:maxNormalisedBytes], ',')+1]
	}
	var tags []string
	var weights []float64
	for _, member := range httpx.Split(acceptLanguage, ",") {
		tag, parameter, _ := strings.Cut(member, ";")
		weight := weightOf(parameter)
		if weight == 0 || len(tags) == maxLanguageRanges {
			continue
		}
		// Equal weights keep the visitor's order.
		at := len(tags)
		tags = append(tags, "")
		weights = append(weights, 0)
		for ; at > 0 && weights[at-1] < weight; at-- {
			tags[at] = tags[at-1]
			weights[at] = weights[at-1]
		}
		tags[at] = comparableTag(tag)
		weights[at] = weight
	}
	return tags
}

// nearestTag returns the index of the first offered tag that shares the most leading subtags with tag, or -1 if none shares any.
func nearestTag(tag string, offered []string) int {
	for ; tag != ""; tag = shorterTag(tag) {
		for i, candidate := range offered {
			if strings.HasPrefix(candidate, tag) {
				return i
			}
		}
	}
	return -1
}

// lookUpTag prefers to the nearest tag one of the same language that the visitor has named, in full or by its start.
func lookUpTag(wanted, offered []string, nearest int) int {
	language := offered[nearest][:strings.IndexByte(offered[nearest], '-')+1]
	for _, tag := range wanted {
		for ; strings.HasPrefix(tag, language); tag = shorterTag(tag) {
			for i, candidate := range offered {
				if candidate == tag {
					return i
				}
			}
			// A site's plain "zh" is no better for a reader of zh-HK than its zh-TW.
			if tag == "zh-hant-" && strings.HasPrefix(offered[nearest], tag) {
				return nearest
			}
		}
	}
	return nearest
}

// shorterTag takes the last subtag off.
func shorterTag(tag string) string {
	return tag[:strings.LastIndexByte(tag[:len(tag)-1], '-')+1]
}
