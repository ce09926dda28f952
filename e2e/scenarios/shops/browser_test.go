package shops

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// browser is one visitor's Chromium. It resolves the site's name and no other.
type browser struct {
	t   *testing.T
	ctx context.Context
}

func (s *shop) inChromium(who string) *visitor {
	ctx, cancel := context.WithTimeout(s.t.Context(), 20*time.Minute)
	s.t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath("chromium"), chromedp.WindowSize(1280, 900), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("ignore-certificate-errors", true), chromedp.UserAgent(desktop), chromedp.WSURLReadTimeout(2*time.Minute),
		chromedp.Flag("host-resolver-rules", fmt.Sprintf("MAP %s %s, MAP * ~NOTFOUND", harness.Site, s.door(who))))...)
	s.t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	s.t.Cleanup(cancel)
	return &visitor{shop: s, who: who, browser: &browser{s.t, ctx}}
}

func (b *browser) open(target string) string {
	b.t.Helper()
	harness.Must(b.t, chromedp.Do(b.ctx, chromedp.Navigate(site+strings.TrimPrefix(target, site))))
	return b.await("document.documentElement.outerHTML")
}

// await returns the value of an expression once it is true. It outlasts the loading of another page.
func (b *browser) await(expression string) string {
	b.t.Helper()
	script := "Promise.resolve(document.readyState == 'complete' && (" + expression + ")).then(value => String(value || ''))"
	for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(200 * time.Millisecond) {
		text, err := chromedp.Run(b.ctx, chromedp.Evaluate[string](script, chromedp.EvalAwaitPromise))
		if err == nil && text != "" {
			return text
		}
		if time.Now().After(deadline) {
			shown, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string]("document.body.innerText"))
			b.t.Fatalf("waited in vain for %s (%v); the page shows: %.1500s", expression, err, shown)
		}
	}
}

// sees waits until an element has a text.
func (b *browser) sees(selector, text string) {
	b.t.Helper()
	b.await(fmt.Sprintf("[...document.querySelectorAll(%q)].some(e => e.textContent.includes(%q))", selector, text))
}

func (b *browser) click(selector string) {
	b.t.Helper()
	b.await(fmt.Sprintf("(e => e && !e.disabled && (e.click(), true))(document.querySelector(%q))", selector))
}

func (b *browser) fill(selector, text string) {
	b.t.Helper()
	b.await(fmt.Sprintf("document.querySelector(%q).value = %q", selector, text))
}
