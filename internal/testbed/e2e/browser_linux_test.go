package e2e

// Helpers that drive Chromium on a host of the LAN.

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

const (
	downloads   = "downloads"
	deskWidth   = 1280
	phoneWidth  = 375
	tabHeight   = 800
	tabLifetime = 4 * patience
)

// tab is a browser's tab whose methods fail the test.
type tab struct {
	ctx context.Context
	t   *testing.T
}

func openTab(t *testing.T, host *lab.Host, link string) tab {
	t.Helper()
	program, err := exec.LookPath("chromium")
	if err != nil && os.Getenv("CFDP_TEST_NO_SKIP") != "1" {
		t.Skip("chromium is not installed")
	}
	must(t, err)
	onHost := chromedp.ModifyCmdFunc(func(cmd *exec.Cmd) {
		inside := host.Command(program, cmd.Args[1:]...)
		cmd.Path, cmd.Args, cmd.Env, cmd.SysProcAttr = inside.Path, inside.Args, inside.Env, inside.SysProcAttr
	})
	ctx, stop := context.WithTimeout(context.Background(), tabLifetime)
	t.Cleanup(stop)
	// The defaults turn background networking off.
	ctx, stop = chromedp.NewExecAllocator(ctx,
		append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(program), onHost,
			chromedp.NoSandbox, chromedp.DisableGPU, chromedp.Flag("no-proxy-server",
				true), chromedp.Flag("disable-component-update", true))...)
	t.Cleanup(stop)
	ctx, stop = chromedp.NewContext(ctx)
	t.Cleanup(stop)
	b := tab{ctx, t}
	b.do(chromedp.EmulateViewport(deskWidth, tabHeight), chromedp.Navigate(link))
	_, err = chromedp.CallBrowser(ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{
		Behavior: browser.SetDownloadBehaviorBehaviorAllow, DownloadPath: at(host, downloads),
	})
	must(t, err)
	return b
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	must(b.t, chromedp.Do(b.ctx, steps...))
}

// await waits until a JavaScript expression is true.
func (b tab) await(expression string) {
	b.t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(100 * time.Millisecond) {
		holds, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool]("Boolean("+expression+")"))
		must(b.t, err)
		if holds {
			return
		}
		if time.Now().After(deadline) {
			text, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string]("document.body.innerText"))
			b.t.Fatalf("gave up waiting for %s; the page says:\n%.3000s", expression, text)
		}
	}
}

// shows waits until exactly so many visible elements fit the selector and hold the text.
func (b tab) shows(count int, selector, text string) {
	b.t.Helper()
	b.await(fmt.Sprintf("[...document.querySelectorAll(%q)].filter(e => e.checkVisibility() && e.textContent.includes(%q)).length === %d",
		selector, text, count))
}

// press works a control with the keyboard.
func (b tab) press(selector string) {
	b.t.Helper()
	b.await(fmt.Sprintf("(e => { e?.focus(); return e === document.activeElement })(document.querySelector(%q))",
		selector))
	b.do(chromedp.KeyEvent("\r"))
}

func (b tab) typeIn(selector, text string) {
	b.t.Helper()
	b.do(chromedp.SendKeys(chromedp.CSS(selector), text))
}

func (b tab) pick(selector string, paths ...string) {
	b.t.Helper()
	b.do(chromedp.SetUploadFiles(chromedp.CSS(selector), paths))
}

func (b tab) drop(paths ...string) {
	b.t.Helper()
	const mayCopy = 1
	for _, step := range []input.DispatchDragEventType{
		input.DispatchDragEventTypeDragEnter, input.DispatchDragEventTypeDragOver, input.DispatchDragEventTypeDrop,
	} {
		_, err := chromedp.Call(b.ctx, input.DispatchDragEvent, input.DispatchDragEventParams{
			Type: step, X: 100, Y: 100, Data: &input.DragData{Items: []*input.DragDataItem{}, Files: paths,
				DragOperationsMask: mayCopy},
		})
		must(b.t, err)
	}
}

// resize also wants the page to fit the width.
func (b tab) resize(width int64, colours string) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: colours}},
	})
	must(b.t, err)
	b.do(chromedp.EmulateViewport(width, tabHeight))
	b.await(fmt.Sprintf("document.documentElement.scrollWidth <= %d", width))
}

// screenshot saves a picture for people to look at, if CFDP_TEST_SCREENSHOTS names a folder.
func (b tab) screenshot(name string) {
	b.t.Helper()
	if folder := os.Getenv("CFDP_TEST_SCREENSHOTS"); folder != "" {
		const lossless = 100
		picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(lossless))
		must(b.t, err)
		must(b.t, os.WriteFile(filepath.Join(folder, name+".png"), picture, 0o644))
	}
}
