package dashboard

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"

	"trivet/test/harness"
	"trivet/test/must"
)

// browser is started by the first test that needs it, and shared by all.
var browser struct {
	once sync.Once
	ctx  context.Context
	stop func()
	err  error
}

func TestMain(m *testing.M) {
	m.Run()
	if browser.stop != nil {
		browser.stop()
	}
}

func startBrowser(program string) {
	options := append(slices.Clone(chromedp.DefaultExecAllocatorOptions[:]),
		chromedp.ExecPath(program),
		chromedp.WindowSize(1280, 900),
		chromedp.DisableGPU,
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), // Chromium has no sandbox for root
		chromedp.Flag("disable-features", "Translate,WebUIOmniboxPopup,WebUIOmniboxAimPopup"), // each popup costs a renderer
		// Nothing leaves loopback.
		chromedp.Flag("disable-background-networking", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.*"),
	)
	allocator, stopAllocator := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, stop := chromedp.NewContext(allocator)
	browser.ctx, browser.stop = ctx, func() { stop(); stopAllocator() }
	browser.err = chromedp.Do(ctx)
}

// A tab is a page of the browser. Its methods wait for what they need, and fail the test without it.
type tab struct {
	t   *testing.T
	ctx context.Context
}

// openTab also fails the test for an exception, a breach of the content security policy or a missing file.
func openTab(t *testing.T, url string) *tab {
	t.Helper()
	program := harness.NeedProgram(t, "chromium")
	browser.once.Do(func() { startBrowser(program) })
	if browser.err != nil {
		t.Fatal(browser.err)
	}
	ctx, closeTab := chromedp.NewContext(browser.ctx)
	b := &tab{t, ctx}
	var watcher sync.WaitGroup
	t.Cleanup(func() { closeTab(); watcher.Wait() })
	b.do()
	messages := chromedp.Console(ctx)
	watcher.Go(func() {
		for message, err := range messages {
			if err != nil {
				return
			}
			refusal := message.Source == "network" && strings.Contains(message.URL, "/v1/")
			if message.IsException() || message.Type == chromedp.ConsoleError && !refusal {
				t.Errorf("the console has %v (%s)", message, message.URL)
			}
		}
	})
	b.do(chromedp.Navigate(url))
	return b
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if err := chromedp.Do(b.ctx, steps...); err != nil {
		b.t.Fatal(err)
	}
}

// front brings the tab before the others. A hidden one does not refresh.
func (b *tab) front() {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, page.BringToFront, cdp.Empty{})
	must.Succeed(b.t, err)
}

// until calls a JavaScript function until it returns no complaint.
func (b *tab) until(what, function string, args ...any) {
	b.t.Helper()
	encoded, err := json.Marshal(append([]any{}, args...))
	if err != nil {
		b.t.Fatal(err)
	}
	expression := fmt.Sprintf(`(%s)(...%s) || ''`, function, encoded)
	harness.Eventually(b.t, what, func() error {
		ctx, cancel := context.WithTimeout(b.ctx, harness.Timeout)
		defer cancel()
		complaint, err := chromedp.Run(ctx, chromedp.Evaluate[string](expression))
		if err == nil && complaint != "" {
			return errors.New(complaint)
		}
		return err
	})
}

// holds waits until a JavaScript expression is true.
func (b *tab) holds(condition string) {
	b.t.Helper()
	b.until(condition, `() => !(`+condition+`) && 'the page reads:\n' + document.body.innerText`)
}

// sees waits for one element that matches the selector and shows all of the texts.
func (b *tab) sees(selector string, texts ...string) {
	b.t.Helper()
	b.until(fmt.Sprintf("%s with %q", selector, texts), `(selector, texts) => {
		const shows = (e) => texts.every((text) => e.innerText.replace(/\s+/g, ' ').includes(text));
		return ![...document.querySelectorAll(selector)].some(shows) && 'the page reads:\n' + document.body.innerText;
	}`, selector, append([]string{}, texts...))
}

func (b *tab) seesRow(texts ...string) {
	b.t.Helper()
	b.sees("tbody tr", texts...)
}

func (b *tab) seesRows(count int) {
	b.t.Helper()
	b.holds(fmt.Sprintf(`document.querySelectorAll('tbody tr').length === %d`, count))
}

// clickIn clicks the control with this label, inside an element that matches the selector and shows
// the text. It must be enabled and uncovered. Finding and clicking are one step, so that no refresh
// can move it in between.
func (b *tab) clickIn(selector, text, label string) {
	b.t.Helper()
	b.until(fmt.Sprintf("%q in %s with %q", label, selector, text), `(selector, text, label) => {
		const control = [...document.querySelectorAll(selector)]
			.filter((e) => e.innerText.includes(text))
			.flatMap((e) => [...e.querySelectorAll('a, button, input, summary')])
			.find((e) => (e.ariaLabel ?? e.firstChild?.textContent) === label && !e.disabled);
		if (!control) return 'the page reads:\n' + document.body.innerText;
		control.scrollIntoView({block: 'center', inline: 'nearest'});
		const box = control.getClientRects()[0];
		if (!control.contains(document.elementFromPoint(box.left + 4, box.top + box.height / 2))) return 'it is covered';
		control.click();
	}`, selector, text, label)
}

func (b *tab) click(label string) {
	b.t.Helper()
	b.clickIn("main", "", label)
}

func (b *tab) clickInRow(text, label string) {
	b.t.Helper()
	b.clickIn("tbody tr", text, label)
}

// visit goes to a page by the menu.
func (b *tab) visit(label string) {
	b.t.Helper()
	b.clickIn("nav", "", label)
	b.holds(fmt.Sprintf(`document.querySelector('main[aria-busy=false] h1')?.innerText === %q`, label))
}

// answer replies to the open question, which must show the text.
func (b *tab) answer(text, label string) {
	b.t.Helper()
	b.clickIn("dialog[open]", text, label)
}

// save fills in the open form, by pairs of a field's name and its value, and submits it.
func (b *tab) save(pairs ...string) {
	b.t.Helper()
	for pair := range slices.Chunk(pairs, 2) {
		b.until("the field "+pair[0], `(name, value) => {
			const control = document.querySelector('dialog[open] form')?.elements.namedItem(name);
			if (!control?.checkVisibility() || control.readOnly) return 'the page reads:\n' + document.body.innerText;
			control.value = value;
			control.dispatchEvent(new Event('input', {bubbles: true}));
		}`, pair[0], pair[1])
	}
	b.answer("", "Save")
}

// saved waits until the form has been accepted.
func (b *tab) saved() {
	b.t.Helper()
	b.holds(`!document.querySelector('dialog[open]')`)
}

func (b *tab) isTold(text string) {
	b.t.Helper()
	b.sees("#notice", text)
}

func (b *tab) press(keys string) {
	b.t.Helper()
	b.do(chromedp.KeyEvent(keys))
}

// find uses the search box that every page has.
func (b *tab) find(text string) {
	b.t.Helper()
	b.until("the search box", `(text) => { const box = document.getElementById('find'); box.value = text; box.focus(); }`, text)
	b.press("\r")
}

// search uses the keyboard alone.
func (b *tab) search(text string) {
	b.t.Helper()
	b.holds(`document.getElementById('search')`)
	b.do(chromedp.Blur(chromedp.ID("search"))) // or the slash would be typed
	// As one event, as from a real key: chromedp's separate char event ignores preventDefault.
	_, err := chromedp.Call(b.ctx, input.DispatchKeyEvent, input.DispatchKeyEventParams{Type: "keyDown", Key: "/", Text: "/"})
	must.Succeed(b.t, err)
	b.press(text + "\r")
}
