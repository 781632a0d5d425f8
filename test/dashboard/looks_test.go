package dashboard

import (
	"flag"
	"os"
	"path/filepath"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"trivet/test/must"
)

var screenshots = flag.String("screenshots", "", "a directory for pictures of the pages, in light mode and on a phone in dark mode")

// fits is true unless something must be scrolled sideways.
const fits = `[document.documentElement, ...document.querySelectorAll('.card, .table, dialog[open]')].every((e) => e.scrollWidth <= e.clientWidth)`

func (b *tab) prefer(scheme string) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	must.Succeed(b.t, err)
}

// look checks that the page, as it stands, fits a phone's screen.
func (b *tab) look(name string) {
	b.t.Helper()
	b.do(chromedp.EmulateViewport(360, 740))
	b.prefer("dark")
	b.photograph(name + "-phone")
	b.holds(fits)
	b.do(chromedp.EmulateViewport(1280, 900))
	b.prefer("light")
	b.photograph(name)
}

func (b *tab) photograph(name string) {
	b.t.Helper()
	if *screenshots == "" {
		return
	}
	picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
	must.Succeed(b.t, err)
	must.Succeed(b.t, os.WriteFile(filepath.Join(*screenshots, name+".png"), picture, 0o600))
}
