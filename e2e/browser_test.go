package e2e

import (
	"context"
	"fmt"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"
)

// tab is the console in a headless Chromium. A page error or a breach of the content security policy fails its test.
type tab struct {
	w   *world
	ctx context.Context
}

func (w *world) openConsole(chromium string) tab {
	// The sandbox cannot start as root, which is who runs tests in a container.
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(chromium), chromedp.NoSandbox,
		chromedp.WindowSize(1280, 900), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	allocator, release := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, closeTab := chromedp.NewContext(allocator)
	messages := chromedp.Console(ctx)
	problems := inBackground(func() (found []string) {
		for message, err := range messages {
			// A browser also logs each refused request, and the tests cause some.
			if err == nil && message.Source != "network" && (message.Type == chromedp.ConsoleError || message.IsException()) {
				found = append(found, message.String())
			}
		}
		return found
	})
	w.t.Cleanup(func() {
		_ = chromedp.Cancel(ctx)
		closeTab()
		release()
		require.Empty(w.t, problems())
	})
	require.NoError(w.t, chromedp.Do(ctx, chromedp.Navigate(w.url+"/console")))
	return tab{w, ctx}
}

// until waits for an expression to be true. One that throws, as during a page load, is not true yet.
func (b tab) until(format string, arguments ...any) {
	b.w.t.Helper()
	expression, holds := fmt.Sprintf(format, arguments...), false
	defer func() {
		if !holds {
			page, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string]("document.body.innerText"))
			b.w.t.Log(page)
		}
	}()
	b.w.eventually(expression, func() bool {
		holds, _ = chromedp.Run(b.ctx, chromedp.Evaluate[bool]("Boolean("+expression+")"))
		if !holds {
			time.Sleep(25 * time.Millisecond) // asking without a pause would starve the page
		}
		return holds
	})
}

// element is an expression for the first match that has the text.
func element(selector, text string) string {
	return fmt.Sprintf("[...document.querySelectorAll(%q)].find((node) => node.textContent.includes(%q))", selector, text)
}

func (b tab) sees(selector, text string) {
	b.w.t.Helper()
	b.until("%s", element(selector, text))
}

func (b tab) lacks(selector, text string) {
	b.w.t.Helper()
	b.until("!%s", element(selector, text))
}

// click finds and clicks in one step, so that a redraw cannot come between the two.
func (b tab) click(selector, text string) {
	b.w.t.Helper()
	b.until("((node) => !node.disabled && (node.click(), true))(%s)", element(selector, text))
}

func (b tab) enter(selector, value string) {
	b.w.t.Helper()
	b.until("Object.assign(document.querySelector(%q), {value: %q}).dispatchEvent(new Event('change'))", selector, value)
}

func (b tab) signIn(key string) {
	b.w.t.Helper()
	b.enter("#key", key)
	b.click("button", "Sign in")
}

func (b tab) visit(view string) {
	b.w.t.Helper()
	b.click("aside a", view)
	b.sees("h1", view)
}
