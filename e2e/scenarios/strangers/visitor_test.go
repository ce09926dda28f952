package strangers

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"strings"
)

// A mark is text that only one visitor sends. It ends in the visitor's number. A secret is sent outside the cache's
// key, and so may be in no shared entry. A keyed mark is in the key, and may be in an entry that nobody else can reach.
const secret, keyed = "zzsecret", "zzkeyed"

var marks = regexp.MustCompile(`(?i)(?:` + secret + `|` + keyed + `)(\d+)`)

// knownCookies are names that applications use, of which some mean something to a preset.
var knownCookies = []string{
	"wordpress_logged_in_1", "wp_woocommerce_session_1", "wp-postpass_1", "comment_author_1", "PHPSESSID", "lsc_private",
	"PrestaShop-1", "private_content_version", "form_key", "OCSESSID", "SESS1", "wiki_session", "session-", "sid",
}

// nearMisses look like the name of a harmless cookie, and are not.
var nearMisses = []string{"_GA", "x_ga", "_ga.", "_gax", "_fbp2"}

// groupCookies are in the key under some presets. Their values are shared by many visitors.
var groupCookies = []string{
	"_lscache_vary=a", "_lscache_vary=b", "_lscache_vary=cg~3~login", "X-Magento-Vary=a", "currency=EUR", "store=second", "sw-currency=a",
}

// visitor sends the same cookies and credentials each time.
type visitor struct {
	number        int
	cookieLines   []string
	authorization string
}

// newVisitor makes the first three visitors guests. Each of the others has something of their own.
func newVisitor(random *rand.Rand, number int) *visitor {
	v, own := &visitor{number: number}, fmt.Sprint(secret, number)
	var cookies []string
	if number%2 == 1 {
		cookies = append(cookies, fmt.Sprint("_ga=GA1.", number))
	}
	if number == 2 || number > 2 && random.IntN(3) == 0 {
		cookies = append(cookies, pick(random, groupCookies))
	}
	// The first of each visitor's traits goes by number, so that no seed leaves one out.
	for trait := number % 8; number > 2; trait = random.IntN(8) {
		switch trait {
		case 0:
			cookies = append(cookies, randomName(random)+"="+own)
		case 1, 2:
			cookies = append(cookies, pick(random, knownCookies)+"="+own)
		case 3, 4:
			cookies = append(cookies, gateCookie+"="+own)
		case 5:
			cookies = append(cookies, pick(random, nearMisses)+"="+own)
		case 6:
			cookies = append(cookies, pick(random, []string{own + "=1", own, "=" + own, `quoted="` + own + `"`}))
		case 7:
			v.authorization = "Bearer " + own
		}
		if random.IntN(3) > 0 {
			break
		}
	}
	random.Shuffle(len(cookies), func(i, j int) { cookies[i], cookies[j] = cookies[j], cookies[i] })
	if v.cookieLines = cookies; len(cookies) > 0 && random.IntN(4) > 0 {
		v.cookieLines = []string{strings.Join(cookies, "; ")}
	}
	return v
}

func (v *visitor) headers() []string {
	var lines []string
	for _, line := range v.cookieLines {
		lines = append(lines, "Cookie: "+line)
	}
	if v.authorization != "" {
		lines = append(lines, "Authorization: "+v.authorization)
	}
	return lines
}

// query is mostly empty. Otherwise it has a parameter that the presets drop, or one of a random name.
func (v *visitor) query(random *rand.Rand) string {
	dropped := fmt.Sprint(pick(random, []string{"gclid", "fbclid", "utm_" + randomName(random)}), "=", secret, v.number)
	switch random.IntN(10) {
	case 0, 1:
		return "?" + dropped
	case 2:
		return fmt.Sprint("?", randomName(random), "=", keyed, v.number, "&", dropped)
	}
	return ""
}

func pick[T any](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }

func randomName(random *rand.Rand) string {
	const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-"
	name := []byte{'k'}
	for range 3 + random.IntN(9) {
		name = append(name, letters[random.IntN(len(letters))])
	}
	return string(name)
}
