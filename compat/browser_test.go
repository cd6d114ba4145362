//go:build compat

package compat_test

import (
	"context"
	"flag"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"

	"herdfs/internal/clitest"
)

var shotsDir = flag.String("shots", "", "a directory in which the console suite leaves screenshots")

// startChromium returns the context of a headless browser that can reach only loopback. chromedp
// gives it a new profile, and removes that.
func startChromium(t *testing.T) context.Context {
	binary, err := exec.LookPath("chromium")
	if err != nil && os.Getenv("CI") != "" {
		t.Fatal(err)
	} else if err != nil {
		t.Skip("chromium is not on PATH")
	}
	options := []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(binary), chromedp.StartTimeout(clitest.Patience),
		chromedp.Flag("no-sandbox", os.Getuid() == 0),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"),
	}
	for name := range strings.FieldsSeq(`headless disable-gpu disable-quic no-first-run
		disable-background-networking disable-component-update disable-sync hide-scrollbars`) {
		options = append(options, chromedp.Flag(name, true))
	}
	allocator, stop := chromedp.NewExecAllocator(context.WithoutCancel(t.Context()), options...)
	t.Cleanup(stop)
	browser, _ := chromedp.NewContext(allocator)
	must(t, chromedp.Do(browser))
	t.Cleanup(func() { must(t, chromedp.Cancel(browser)) })
	return browser
}

// A tab is one test's. The test fails if the tab asks anything of another origin, or logs anything.
type tab struct {
	t      *testing.T
	ctx    context.Context
	origin string
	// refused are the URLs whose status was rightly an error, which the browser logs.
	refused []string
	// elsewhere are the beginnings of URLs that it may ask for besides.
	elsewhere []string

	mu    sync.Mutex
	asked []string
}

func openTab(browser context.Context, t *testing.T, origin string) *tab {
	ctx, closeTab := chromedp.NewContext(browser)
	ctx, cancel := context.WithTimeout(ctx, clitest.Patience)
	b := &tab{t: t, ctx: ctx, origin: origin}
	requests, messages := chromedp.Events(ctx, network.RequestWillBeSent), chromedp.Console(ctx)
	var logged []chromedp.ConsoleMessage
	var watchers sync.WaitGroup
	watchers.Go(func() {
		for event, err := range requests {
			if err == nil {
				b.mu.Lock()
				b.asked = append(b.asked, event.Request.URL)
				b.mu.Unlock()
			}
		}
	})
	watchers.Go(func() {
		for message, err := range messages {
			if err == nil {
				logged = append(logged, message)
			}
		}
	})
	t.Cleanup(func() {
		closeTab()
		cancel()
		watchers.Wait()
		b.checkRecord(b.requests(), logged)
	})
	b.do(chromedp.EmulateViewport(1280, 800))
	return b
}

// requests returns the URLs that it has asked for so far.
func (b *tab) requests() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.asked)
}

func (b *tab) checkRecord(asked []string, logged []chromedp.ConsoleMessage) {
	if !slices.Contains(asked, b.origin+"/console/console.css") {
		b.t.Errorf("the requests have not been seen: %q", asked)
	}
	for _, url := range asked {
		if !slices.ContainsFunc(append(b.elsewhere, b.origin+"/"), func(start string) bool { return strings.HasPrefix(url, start) }) {
			b.t.Errorf("the browser asked for %s", url)
		}
	}
	for _, m := range logged {
		if !strings.HasPrefix(m.Text, "Failed to load resource") || !slices.Contains(b.refused, m.URL) {
			b.t.Errorf("the browser logged: %s %s (%s)", m.Type, m.Text, m.URL)
		}
	}
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	must(b.t, chromedp.Do(b.ctx, steps...))
}

func evaluate[T any](b *tab, script string) T {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](script))
	must(b.t, err)
	return value
}

// load takes steps that lead to a page with some status.
func (b *tab) load(status int, steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	resp, err := chromedp.RunResponse(b.ctx, steps...)
	must(b.t, err)
	if int(resp.Status) != status {
		b.t.Fatalf("%s has the status %d, want %d", resp.URL, resp.Status, status)
	}
	if status != http.StatusOK {
		b.refused = append(b.refused, resp.URL)
	}
}

func (b *tab) visit(path string) {
	b.t.Helper()
	b.load(http.StatusOK, chromedp.Navigate(b.origin+path))
}

// link clicks on the first link within an element whose text begins so.
func link(within, text string) chromedp.Action[chromedp.Void] {
	return chromedp.Click(chromedp.JSPath(fmt.Sprintf(`[...document.querySelectorAll(%q)].find(a => a.textContent.startsWith(%q))`, within+" a", text)))
}

func (b *tab) click(within, text string) {
	b.t.Helper()
	b.load(http.StatusOK, link(within, text))
}

// submit types into a field, and presses the button of its form.
func (b *tab) submit(form, text string) {
	b.t.Helper()
	b.load(http.StatusOK, chromedp.SendKeys(chromedp.CSS(form+" input:not([type=hidden])"), text), chromedp.Click(chromedp.CSS(form+" button")))
}

// check compares the page's text with phrases. One that begins with "!" must not be there.
func (b *tab) check(phrases ...string) error {
	text, err := chromedp.Run(b.ctx, chromedp.Evaluate[string](`document.readyState == "complete" ? document.body.innerText : ""`))
	if err != nil {
		return err
	}
	text = strings.Join(strings.Fields(text), " ")
	for _, phrase := range phrases {
		if rest, unwanted := strings.CutPrefix(phrase, "!"); strings.Contains(text, rest) == unwanted {
			return fmt.Errorf("want %q in: %.3000s", phrase, text)
		}
	}
	return nil
}

func (b *tab) sees(phrases ...string) {
	b.t.Helper()
	must(b.t, b.check(phrases...))
}

// comesToSee is for a page that reloads itself.
func (b *tab) comesToSee(phrases ...string) {
	b.t.Helper()
	clitest.Eventually(b.t, func() error { return b.check(phrases...) })
}

// awaits visits a page until it has some phrases. It is then still, and safe to click on.
func (b *tab) awaits(path string, phrases ...string) {
	b.t.Helper()
	clitest.Eventually(b.t, func() error {
		b.visit(path)
		return b.check(phrases...)
	})
}

// counted waits for the page of a count to stop reloading, and then checks it.
func (b *tab) counted(phrases ...string) {
	b.t.Helper()
	b.comesToSee("Count again", "!Counting")
	b.sees(phrases...)
}

// flaws lists what is wrong with a page for those on a telephone or with a screen reader.
const flaws = `[
	document.documentElement.scrollWidth > document.documentElement.clientWidth && "it is wider than the screen",
	document.querySelectorAll("h1").length != 1 && "it has not just one h1",
	!document.title.endsWith("HerdFS") && "it has no title",
	...[...document.querySelectorAll("input:not([type=hidden]), svg, a, button")]
		.filter(e => !(e.labels?.length || e.ariaLabel || e.ariaHidden || e.textContent))
		.map(e => "this has no name: " + e.outerHTML),
].filter(Boolean)`

// inspect checks the page on a narrow screen and a wide one, in the dark and in the light.
func (b *tab) inspect(name string) {
	b.t.Helper()
	var backgrounds []string
	for _, look := range []struct {
		suffix, scheme string
		width          int64
	}{{"-narrow", "light", 375}, {"-dark", "dark", 1280}, {"", "light", 1280}} {
		b.do(chromedp.EmulateViewport(look.width, 800))
		_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
			Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: look.scheme}},
		})
		must(b.t, err)
		if found := evaluate[[]string](b, flaws); len(found) > 0 {
			b.t.Errorf("%s%s: %q", name, look.suffix, found)
		}
		backgrounds = append(backgrounds, evaluate[string](b, `getComputedStyle(document.body).backgroundColor`))
		if *shotsDir != "" {
			png, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
			must(b.t, err)
			must(b.t, os.WriteFile(filepath.Join(*shotsDir, name+look.suffix+".png"), png, 0o644))
		}
	}
	if backgrounds[1] == backgrounds[2] {
		b.t.Errorf("%s looks the same in the dark, so it may have no style", name)
	}
}
