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
	t       *testing.T
	options []chromedp.ExecAllocatorOption
	ctx     context.Context
}

func (s *shop) inChromium(who string) *visitor {
	b := &browser{t: s.t, options: append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath("chromium"), chromedp.WindowSize(1280, 900), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("ignore-certificate-errors", true), chromedp.UserAgent(desktop), chromedp.WSURLReadTimeout(2*time.Minute),
		chromedp.UserDataDir(harness.TempDir(s.t)),
		chromedp.Flag("host-resolver-rules", fmt.Sprintf("MAP %s %s, MAP * ~NOTFOUND", harness.Site, s.door(who))))}
	b.start()
	return &visitor{shop: s, who: who, browser: b}
}

func (b *browser) start() {
	ctx, cancel := context.WithTimeout(b.t.Context(), 20*time.Minute)
	b.t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, b.options...)
	b.t.Cleanup(cancel)
	b.ctx, cancel = chromedp.NewContext(ctx)
	b.t.Cleanup(cancel)
}

// reopen ends Chromium in good order, so that it saves its cookies, and starts it on the same profile.
func (b *browser) reopen() {
	b.t.Helper()
	harness.Must(b.t, chromedp.Cancel(b.ctx))
	b.start()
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
