package test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"

	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

// browser drives headless Chromium by the DevTools protocol, over a pair of pipes.
type browser struct {
	t        *testing.T
	to, from *os.File
	answers  *bufio.Reader
	calls    int
	session  string
}

// browserResult has the fields of the results that are used.
type browserResult struct {
	TargetID, SessionID string
	Data                []byte
	Result              struct{ Value string }
}

func newBrowser(t *testing.T) *browser {
	t.Helper()
	testenv.NeedTool(t, "chromium")
	commands, to, err := os.Pipe()
	must(t, err)
	from, answers, err := os.Pipe()
	must(t, err)
	dir := lab.Dir(t)
	cmd := exec.Command("chromium", "--headless", "--remote-debugging-pipe", "--user-data-dir="+dir, "--disable-gpu", "--disable-quic",
		"--no-first-run", "--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-dev-shm-usage",
		"--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "--no-sandbox") // or it will not start
	}
	cmd.Env = append(os.Environ(), "HOME="+dir, "TMPDIR="+dir)
	cmd.ExtraFiles, cmd.SysProcAttr = []*os.File{commands, answers}, &syscall.SysProcAttr{Setpgid: true}
	must(t, cmd.Start())
	t.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // its group, which may have ended
		_ = cmd.Wait()
		must(t, to.Close())
		must(t, from.Close())
	})
	must(t, commands.Close())
	must(t, answers.Close())

	b := &browser{t: t, to: to, from: from, answers: bufio.NewReader(from)}
	target := b.call("Target.createTarget", `{"url": "about:blank"}`).TargetID
	b.session = b.call("Target.attachToTarget", fmt.Sprintf(`{"targetId": %q, "flatten": true}`, target)).SessionID
	return b
}

func (b *browser) call(method, params string) browserResult {
	b.t.Helper()
	b.calls++
	_, err := fmt.Fprintf(b.to, `{"id": %d, "sessionId": %q, "method": %q, "params": %s}`+"\x00", b.calls, b.session, method, params)
	must(b.t, err)
	must(b.t, b.from.SetReadDeadline(time.Now().Add(3*lab.Patience)))
	for {
		message, err := b.answers.ReadBytes(0)
		must(b.t, err)
		var answer struct {
			ID     int
			Result browserResult
			Error  json.RawMessage
		}
		must(b.t, json.Unmarshal(message[:len(message)-1], &answer))
		if answer.Error != nil {
			b.t.Fatalf("%s: %s", method, answer.Error)
		}
		if answer.ID == b.calls {
			return answer.Result
		}
	}
}

func (b *browser) open(url string) { b.call("Page.navigate", fmt.Sprintf(`{"url": %q}`, url)) }

// text returns the visible text of the first element that a CSS selector matches, if any does.
func (b *browser) text(selector string) string {
	b.t.Helper()
	script := fmt.Sprintf(`(e => e?.innerText ?? e?.textContent)(document.querySelector(%q))`, selector)
	return b.call("Runtime.evaluate", fmt.Sprintf(`{"expression": %q}`, script)).Result.Value
}

// await waits for that text to be acceptable, and returns it.
func (b *browser) await(selector string, ok func(string) bool) (text string) {
	b.t.Helper()
	for deadline := time.Now().Add(3 * lab.Patience); time.Now().Before(deadline); time.Sleep(100 * time.Millisecond) {
		if text = b.text(selector); ok(text) {
			return text
		}
	}
	b.t.Fatalf("%s stays %q in:\n%s", selector, text, b.text("body"))
	return ""
}
