// Package manual_test holds the manual to the product.
//
// A code block that opens with "sh run" is run as written, in the order of its
// page, and each of its lines that starts with "# " must be in the output, where
// "…" stands for anything. One that opens with "LANGUAGE file=NAME" is saved under
// that name. A page gets a node on the default ports unless it starts its own.
package manual_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"trivet/test/harness"
	"trivet/test/must"
)

// isolated gives a page its own loopback, and ends all that it started.
var isolated = []string{"--user", "--map-root-user", "--net", "--pid", "--fork", "--kill-child"}

const prelude = `set -euo pipefail
ip link set lo up
curl() { command curl --silent --show-error --fail-with-body --noproxy '*' "$@"; echo; }
wait_for() { until command curl --silent --fail --noproxy '*' "$1:7420/readyz" >/dev/null; do sleep 0.05; done; }
`

var (
	codeBlock = regexp.MustCompile("(?ms)^```\\w+ (run|file=\\S+)\n(.*?)^```$")
	// A node of the manual is started by a loop over numbers, or with its address written out.
	nodeNumbers = regexp.MustCompile(`for i in ([\d ]+);|--bind 127\.0\.0\.(\d+)`)
)

func pages(t *testing.T) []string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(harness.Root(t), "docs", "*.md"))
	if err != nil {
		t.Fatal(err)
	}
	return append(paths, filepath.Join(harness.Root(t), "README.md"))
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// scriptOf returns a page's examples as one script, and what they promise to print.
func scriptOf(page string) (script string, printed []string) {
	for _, block := range codeBlock.FindAllStringSubmatch(page, -1) {
		kind, code := block[1], block[2]
		if name, isFile := strings.CutPrefix(kind, "file="); isFile {
			script += fmt.Sprintf("cat >%s <<'END'\n%sEND\n", name, code)
			continue
		}
		script += code
		for _, match := range nodeNumbers.FindAllStringSubmatch(code, -1) {
			for number := range strings.FieldsSeq(match[1] + match[2]) {
				script += "wait_for 127.0.0." + number + "\n"
			}
		}
		for line := range strings.Lines(code) {
			if text, isOutput := strings.CutPrefix(line, "# "); isOutput {
				printed = append(printed, text)
			}
		}
	}
	if script != "" && !strings.Contains(script, "trivet serve") {
		script = "trivet serve &\nwait_for 127.0.0.1\n" + script
	}
	return script, printed
}

// installWorkerLibrary stands in for a page's npm install, which needs the network that pages do not get.
func installWorkerLibrary(t *testing.T, dir string) {
	t.Helper()
	harness.NeedProgram(t, "node")
	for _, name := range []string{"package.json", "package-lock.json"} {
		pinned := read(t, filepath.Join(harness.Root(t), "test", "faktory", "node", name))
		must.Succeed(t, os.WriteFile(filepath.Join(dir, name), []byte(pinned), 0o600))
	}
	install := exec.Command(harness.NeedProgram(t, "npm"), "ci", "--ignore-scripts", "--prefer-offline", "--no-audit", "--no-fund", "--fetch-retries=0")
	install.Dir = dir
	if result := harness.Run(t, install); result.Code != 0 {
		harness.Missing(t, "npm's faktory-worker: "+result.Stderr)
	}
}

func TestExamplesRunAsWritten(t *testing.T) {
	for _, program := range []string{"bash", "curl", "haproxy", "ip", "socat"} {
		harness.NeedProgram(t, program)
	}
	unshare := harness.NeedProgram(t, "unshare")
	if exec.Command(unshare, append(isolated, "true")...).Run() != nil {
		harness.Missing(t, "user and network namespaces")
	}
	found := 0
	for _, path := range pages(t) {
		script, printed := scriptOf(read(t, path))
		if script == "" {
			continue
		}
		found++
		t.Run(filepath.Base(path), func(t *testing.T) {
			t.Parallel()
			cmd := exec.Command(unshare, append(isolated, "bash", "-xc", prelude+script)...)
			cmd.Dir = t.TempDir()
			cmd.Env = []string{"PATH=" + cmd.Dir + ":/usr/sbin:" + os.Getenv("PATH")}
			for name, target := range map[string]string{"trivet": harness.Binary(t), "scripts": filepath.Join(harness.Root(t), "scripts")} {
				if err := os.Symlink(target, filepath.Join(cmd.Dir, name)); err != nil {
					t.Fatal(err)
				}
			}
			if strings.Contains(script, `require("faktory-worker")`) {
				installWorkerLibrary(t, cmd.Dir)
			}
			result := harness.Run(t, cmd)
			if result.Code != 0 {
				t.Fatalf("exit code %d\n%s\n%s", result.Code, result.Stdout, result.Stderr)
			}
			for _, line := range printed {
				pattern := regexp.MustCompile(strings.ReplaceAll(regexp.QuoteMeta(line), "…", ".*"))
				if !pattern.MatchString(strings.ReplaceAll(result.Stdout, "\r", "")) {
					t.Errorf("%q is not in the output:\n%s", line, result.Stdout)
				}
			}
		})
	}
	if found == 0 {
		t.Fatal("no page has an example")
	}
}
