package shops

import (
	"fmt"
	"strings"
	"time"
)

// The blog has a block theme and holds comments for moderation. These plugins are on, each with what it needs:
//
//   - bbPress: /talk/ shows a forum in which guests may write.
//   - BuddyPress, with its settings pages.
//   - Contact Form 7: /contact/ has the default form.
//   - Cookie Notice.
//   - Easy Digital Downloads: /store/ has the button for Ebook and the cart, and /profile/ the profile editor.
//   - Paid Memberships Pro: /paid/ says Paidtext, and is for alice's level and not for bob's.
//   - Polylang: /de/erste/ is in a second language.
//   - WP-Polls and WP-PostRatings, which log by cookie: /poll/ has the first poll, and the post /rated/ a rating.
//
// The post /locked/ says Lockedtext, and has the accounts' password.
var (
	wordPress    = blog("wordpress", false, 3)
	wordPressESI = blog("wordpress-esi", true, 18)
)

// remembered ticks "Remember me", so one customer's login outlasts the browser and the other's does not.
const remembered = "alice"

func newWordPress(name, variable string, esi bool) *application {
	return &application{
		name: name, preset: "wordpress", variable: variable, leastHits: 54, mostCalls: 6,
		staticFile: "/wp-includes/images/w-logo-blue.png", missingPage: "/no-such-page/",
		logIn: wordPressLogIn,
		logOut: func(v *visitor) {
			v.get(v.get(v.app.account).find(`/wp-login\.php\?action=logout[^'"]*`))
		},
		prepare: func(admin *visitor) {
			admin.get("/wp-admin/admin.php?page=litespeed-cache").submit("esi=" + map[bool]string{true: "1", false: "0"}[esi])
		},
		purgeAll: func(admin *visitor) {
			admin.get(admin.get("/wp-admin/profile.php").find(`/wp-admin/[^'"]*litespeed_type=purge_all_lscache[^'"]*`))
		},
	}
}

func wordPressLogIn(v *visitor) {
	fields := []string{"log=" + v.who, "pwd=" + password, "redirect_to=" + site + "/wp-admin/profile.php"}
	if v.who == remembered {
		fields = append(fields, "rememberme=forever")
	}
	v.get("/wp-login.php").submit(fields...)
}

func restNonce(admin *visitor) string {
	return "_wpnonce=" + admin.get("/wp-admin/admin-ajax.php?action=rest-nonce").text
}

func blog(name string, esi bool, extraCalls int) *application {
	app := newWordPress(name, "LSCACHE_WORDPRESS_URL", esi)
	app.pages = []string{"/", "/hello-world/", "/contact/", "/de/erste/", "/paid/", "/first/"}
	// Paid Memberships Pro gives every visitor a cookie, so each page is stored for the second to come, not the first.
	app.leastHits, app.mostCalls, app.extraCalls = 48, 12, extraCalls
	app.account = "/profile/"
	app.edit = func(admin *visitor, text string) {
		nonce := restNonce(admin)
		id := admin.get("/wp-json/wp/v2/posts?slug=first&" + nonce).find(`"id":(\d+)`)
		admin.post("/wp-json/wp/v2/posts/"+id+"?"+nonce, "content="+text)
	}
	app.sendForm = func(guest *visitor) {
		guest.get("/contact/").submit("your-name=Guest", "your-email=guest@example.com", "your-subject=Hello")
	}
	app.extra = func(s *shop, admin *visitor) {
		s.commenters(admin)
		s.passwordProtectedPost(admin)
		s.membersOfTwoLevels()
		s.guestsOfBlogPlugins(admin)
	}
	return app
}

// leavesNoTrace lets a guest follow a visitor to each page, so that the guest gets whatever was stored for others.
// The visitor comes first to an address that the cache has never seen, and must find the own words there. Then the
// visitor comes first after a purge, and both again after reopening the browser.
func (v *visitor) leavesNoTrace(admin *visitor, pages ...string) {
	v.t.Helper()
	guest := v.visitor("guest")
	for round := range 2 {
		for _, page := range pages {
			unseen := fmt.Sprintf("%s?from=%s%d", page, v.who, round)
			if seen := v.get(unseen); round == 0 && people[v.who] != nil && !strings.Contains(seen.text, people[v.who][0]) {
				v.t.Errorf("%s does not find %s at %s", v.who, people[v.who][0], unseen)
			}
			guest.get(unseen)
			guest.get(page)
		}
		v.app.purgeAll(admin)
		for _, page := range pages {
			v.get(page)
			guest.get(page)
		}
		v.reopen()
	}
	guest.get(v.app.pages[1]) // The pages above may all be uncacheable, and the audit wants something to search.
	v.audit()
}

func (s *shop) commenters(admin *visitor) {
	text := fmt.Sprint("Written at ", time.Now().UnixNano())
	carol := s.visitor("carol")
	carol.get("/first/").
		submit("comment="+text, "author=Carol Cloverfield", "email="+carol.email(), "wp-comment-cookies-consent=yes").find(text)
	carol.leavesNoTrace(admin, "/hello-world/", "/first/")

	dave := s.visitor("dave")
	dave.get("/talk/").submit("bbp_topic_title="+text, "bbp_topic_content="+text, "bbp_anonymous_name=Dave", "bbp_anonymous_email="+dave.email())
	dave.leavesNoTrace(admin, "/talk/")
}

func (s *shop) passwordProtectedPost(admin *visitor) {
	reader := s.visitor("reader")
	reader.get("/locked/").submit("post_password=" + password).find("Lockedtext")
	reader.leavesNoTrace(admin, "/", "/category/uncategorized/", "/feed/", "/locked/")
	reader.get("/locked/").find("Lockedtext")
	s.app.purgeAll(admin)
	reader.get("/locked/").find("Lockedtext")
}

// membersOfTwoLevels have the same vary cookie, and with ESI on the plugin calls their pages public.
func (s *shop) membersOfTwoLevels() {
	alice, bob := s.visitor("alice"), s.visitor("bob")
	s.app.logIn(alice)
	s.app.logIn(bob)
	for range 2 {
		alice.get("/paid/").find("Paidtext")
		bob.get("/paid/")
		for _, v := range []*visitor{alice, bob} {
			v.get("/profile/").find(v.email())
			v.get("/members/" + v.who + "/settings/").find(v.email())
		}
		bob.get("/members/alice/settings/")
	}
}

func (s *shop) guestsOfBlogPlugins(admin *visitor) {
	buyer := s.visitor("buyer")
	buyer.get("/store/").submit("edd_action=add_to_cart")
	buyer.leavesNoTrace(admin, "/store/")

	consenter := s.visitor("consenter")
	consenter.get("/")
	consenter.jar.set("cookie_notice_accepted", "true")
	consenter.leavesNoTrace(admin, "/")

	rater := s.visitor("rater")
	rated := rater.get("/rated/")
	id := rated.find(`id="post-ratings-(\d+)"`)
	rater.post("/wp-admin/admin-ajax.php", "action=postratings", "rate=5", "pid="+id,
		"postratings_"+id+"_nonce="+rated.find(`id="post-ratings-\d+"[^>]*data-nonce="(\w+)"`))
	rater.leavesNoTrace(admin, "/rated/")

	voter := s.visitor("voter")
	nonce := voter.get("/poll/").find(`name="wp-polls-nonce" value="(\w+)"`)
	voter.post("/wp-admin/admin-ajax.php", "action=polls", "view=process", "poll_id=1", "poll_1=1", "poll_1_nonce="+nonce)
	voter.leavesNoTrace(admin, "/poll/")
}
