// Package shops walks through real applications behind their presets, and replays what the walks recorded.
//
// A walk runs if its variable holds the application's plain HTTP address. The application must call itself
// https://site.test, obey X-Forwarded-Proto, give static files a lifetime, and have its LiteSpeed plugin on with
// the default settings. Its accounts are admin, alice (Alice Aldersmith) and bob (Bob Birchwhistle), at
// example.com, with the password in visitor_test.go, and in shops with an address. LSCACHE_RECORD=1 saves the walk,
// even one that has failed, since its replay then fails too.
package shops

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// application says how to use one CMS.
type application struct {
	name, preset, variable string
	purgeVariable          string // for one that sends PURGE requests, the address that it sends them to

	pages        []string // six, of which edit and order change the last
	staticFile   string
	missingPage  string // answers 404; optional
	account      string // shows a customer's name
	chromium     bool
	fillsAsGuest bool
	// What ten new visitors must get from the pages.
	leastHits, mostCalls int
	// extraCalls is how many more PHP calls than requests the costliest visitor causes. They are for fragments
	// that are then stored, and for guests' fetches that turn out not to suit the visitor.
	extraCalls int
	// secondMisses is how many second views are no hit. A shopper whom no cookie marks as one has no own copies, and
	// the first view of a page may only show that it is public.
	secondMisses int

	runScripts func(*visitor)       // sets the cookies that a page's scripts would; optional
	prepare    func(admin *visitor) // optional
	logIn      func(*visitor)
	logOut     func(*visitor)
	edit       func(admin *visitor, text string)
	purgeAll   func(admin *visitor)
	sendForm   func(guest *visitor)          // one that leads to a page
	extra      func(s *shop, admin *visitor) // what only this application needs checked; optional

	// For shops.
	addToCart   func(*visitor)
	inCart      func(*visitor) int
	order       func(*visitor)
	orderPurges bool // the plugin purges a product that has been bought
}

var applications = []*application{
	wordPress, wordPressESI, wooCommerceBlocks, wooCommerceESI, wooCommerceClassic, wooCommercePlugins,
	prestaShop, prestaShopWithShim, magentoLiteMage, magentoVarnish, openCart, joomla, drupal, mediaWiki,
}

func (a *application) config() harness.Config {
	return harness.Config{"preset": a.preset, "site": harness.Site}
}

// A step with one of these in place of a request is a check.
const (
	auditMark = "audit"
	countMark = "count"
	costMark  = "cost"
)

func TestWalk(t *testing.T) {
	for _, app := range applications {
		t.Run(app.name, func(t *testing.T) {
			s := open(t, app)
			admin := s.visitor("admin")
			app.logIn(admin)
			if app.prepare != nil {
				app.prepare(admin)
			}
			app.purgeAll(admin)
			s.tenNewVisitors()
			app.purgeAll(admin)
			customers := s.customersThenAGuest()
			s.ordersPurge(customers)
			s.adminPurges(admin)
			s.customersLeave(customers)
			s.browsersAreReopened(admin, customers)
			if app.extra != nil {
				app.extra(s, admin)
			}
			s.audit()
			s.mark(costMark)
			checkCosts(t, app, s.steps)
			if os.Getenv("LSCACHE_RECORD") != "" {
				save(t, app.name, s.steps)
			}
		})
	}
}

func (s *shop) tenNewVisitors() {
	for i := range 10 {
		v := s.visitor(fmt.Sprint("new", i))
		for _, page := range s.app.pages {
			v.get(page)
		}
	}
	s.mark(countMark)
	checkCounts(s.t, s.app, s.steps)
}

func (s *shop) shopper(who string) *visitor {
	if s.app.chromium {
		return s.inChromium(who)
	}
	return s.visitor(who)
}

// customersThenAGuest starts from an empty cache, so that customers are the first to ask for each page.
func (s *shop) customersThenAGuest() []*visitor {
	customers := []*visitor{s.shopper("alice"), s.shopper("bob")}
	for _, v := range customers {
		s.app.logIn(v)
		v.browseTwice()
	}
	for _, v := range customers {
		if s.app.addToCart != nil {
			v.fillCart()
			v.browseTwice()
		}
		v.get(s.app.account + v.token).find(people[v.who][0])
	}
	guest := s.shopper("guest")
	if s.app.addToCart != nil {
		shopper := s.shopper("shopper")
		shopper.fillCart()
		shopper.browseTwice()
		guest.hasInCart(0)
	}
	guest.browse()
	s.audit()
	return customers
}

func (s *shop) audit() {
	s.t.Helper()
	s.mark(auditMark)
	audit(s.t, s.Scenario)
}

func (v *visitor) browse() {
	v.t.Helper()
	for _, page := range v.app.pages {
		v.get(page)
	}
}

// browseTwice marks the second views, for checkCosts.
func (v *visitor) browseTwice() {
	v.t.Helper()
	v.browse()
	for _, page := range v.app.pages {
		v.get(page)
		v.latest(v.who, page).Again = true
	}
}

func (v *visitor) fillCart() {
	v.t.Helper()
	before := v.app.inCart(v)
	v.app.addToCart(v)
	v.hasInCart(before + 1)
}

func (v *visitor) hasInCart(want int) {
	v.t.Helper()
	if got := v.app.inCart(v); got != want {
		v.t.Errorf("%s has %d in the cart, want %d", v.who, got, want)
	}
}

// look asks for a page as a visitor without cookies, and checks whether that is a hit.
func (s *shop) look(target string, hit bool, when string) *page {
	s.t.Helper()
	seen := s.visitor("guest").get(target)
	if s.latest("guest", target).Hit != hit {
		s.t.Errorf("%s, a hit for %s should be %v", when, target, hit)
	}
	return seen
}

func (s *shop) warm(target string) {
	s.t.Helper()
	s.visitor("guest").get(target)
	s.look(target, true, "at the second request")
}

func (s *shop) ordersPurge(customers []*visitor) {
	if s.app.order == nil {
		return
	}
	product := s.app.pages[5]
	for _, v := range customers {
		s.warm(product)
		s.app.order(v)
		s.look(product, !s.app.orderPurges, "after an order")
		v.hasInCart(0)
	}
}

func (s *shop) adminPurges(admin *visitor) {
	home, edited, text := s.app.pages[0], s.app.pages[5], fmt.Sprint("Edited", time.Now().Unix())
	s.warm(edited)
	s.app.edit(admin, text)
	s.look(edited, false, "after an edit").find(text)

	s.warm(home)
	if s.app.sendForm != nil {
		s.app.sendForm(s.visitor("guest"))
		s.look(home, true, "after a guest's form")
	}

	s.warm(s.app.staticFile)
	s.app.purgeAll(admin)
	for _, target := range []string{home, edited, s.app.staticFile} {
		s.look(target, false, "after Purge All")
	}
}

func (s *shop) customersLeave(customers []*visitor) {
	for _, v := range customers {
		s.app.logOut(v)
		if strings.Contains(v.get(s.app.pages[0]).text, people[v.who][0]) {
			s.t.Errorf("%s is still named after logging out", v.who)
		}
	}
	s.audit()
}

// browsersAreReopened leaves each customer with a part of the cookies, so that a login may outlast the cookie that
// marks it, or the other way round. Each is then the first to ask for the pages, and for one that nobody has seen.
func (s *shop) browsersAreReopened(admin *visitor, customers []*visitor) {
	for _, v := range customers {
		s.app.logIn(v)
		if s.app.addToCart != nil {
			v.fillCart()
		}
		v.reopen()
		s.app.purgeAll(admin)
		for _, next := range []*visitor{v, s.visitor("guest")} {
			if s.app.missingPage != "" {
				next.get(s.app.missingPage)
			}
			next.browse()
		}
		s.audit()
	}
}
