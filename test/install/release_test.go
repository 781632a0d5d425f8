package install

import (
	"crypto/sha256"
	"debug/buildinfo"
	"debug/elf"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"trivet/test/harness"
	"trivet/test/must"
)

const (
	version  = "9.9.9-rc1"
	platform = runtime.GOOS + "_" + runtime.GOARCH
)

// run has no time limit of its own, since a first static build compiles everything again.
func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), harness.NeedProgram(t, program), args...)
	cmd.Dir = harness.Root(t)
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, output)
	}
	return string(output)
}

// Only this machine's platform is built: the others could not be run.
func TestRelease(t *testing.T) {
	harness.Binary(t) // so that a change to the product is not answered from the test cache
	dist := t.TempDir()
	run(t, "make", "dist", "DIST="+dist, "VERSION="+version, "PLATFORMS="+runtime.GOOS+"/"+runtime.GOARCH)
	released := func(t *testing.T, name string) string {
		t.Helper()
		if line := fmt.Sprintf("%x  %s\n", sha256.Sum256([]byte(read(t, dist, name))), name); !strings.Contains(read(t, dist, "SHA256SUMS"), line) {
			t.Errorf("SHA256SUMS lacks %s", line)
		}
		return filepath.Join(dist, name)
	}

	t.Run("make install", func(t *testing.T) {
		root, binary := t.TempDir(), "BINARY="+filepath.Join(t.TempDir(), "trivet")
		run(t, "make", "install", "DESTDIR="+root, binary, "VERSION="+version)
		checkBinary(t, filepath.Join(root, "usr/local/bin/trivet"))

		// Under sudo there is no working Go.
		brokenGo := harness.WriteFile(t, "go", "#!/bin/sh\nexit 1\n")
		must.Succeed(t, os.Chmod(brokenGo, 0o755))
		root = t.TempDir()
		run(t, "env", "PATH="+filepath.Dir(brokenGo)+":"+os.Getenv("PATH"), "make", "install", "DESTDIR="+root, binary)
		checkBinary(t, filepath.Join(root, "usr/local/bin/trivet"))
	})
	t.Run("archive", func(t *testing.T) {
		root, name := t.TempDir(), "trivet_"+version+"_"+platform
		run(t, "tar", "-C", root, "-xzf", released(t, name+".tar.gz"))
		read(t, root, name, "docs", "install.md")
		binary := filepath.Join(root, name, "trivet")
		checkBinary(t, binary)
		checkNotices(t, binary, read(t, root, name, "THIRD_PARTY_NOTICES.txt"))
		useAllServices(t, harness.Start(t, 1, harness.UseBinary(binary)).Nodes[0])
	})
	t.Run("Debian package", func(t *testing.T) {
		harness.NeedRoot(t)
		harness.NeedProgram(t, "dpkg-deb")
		harness.NeedProgram(t, "systemd-sysusers")
		checkPackage(t, released(t, "trivet_"+version+"_"+runtime.GOARCH+".deb"))
	})
}

func checkBinary(t *testing.T, path string) {
	t.Helper()
	want := "trivet " + version + " (commit "
	if _, err := os.ReadDir(filepath.Join(harness.Root(t), ".git")); err == nil {
		want += run(t, "git", "rev-parse", "HEAD")[:12]
	}
	if got := run(t, path, "version"); !strings.HasPrefix(got, want) {
		t.Errorf("got %q, want %s", got, want)
	}
	if runtime.GOOS == "linux" {
		binary, err := elf.Open(path)
		must.Succeed(t, err)
		defer binary.Close()
		if binary.Section(".interp") != nil {
			t.Error("the binary is not static")
		}
	}
}

// checkNotices holds the notices against the modules that the binary says it has.
func checkNotices(t *testing.T, binary, notices string) {
	t.Helper()
	info, err := buildinfo.ReadFile(binary)
	must.Succeed(t, err)
	wanted := []string{info.GoVersion, "Copyright 2009 The Go Authors", "Mozilla Public License", "--- NOTICE ---"}
	for _, module := range info.Deps {
		wanted = append(wanted, "\n"+module.Path+" "+module.Version+"\n")
	}
	for _, want := range wanted {
		if !strings.Contains(notices, want) {
			t.Errorf("the notices lack %q", want)
		}
	}
}

func checkPackage(t *testing.T, deb string) {
	root := t.TempDir()
	must.Succeed(t, os.MkdirAll(filepath.Join(root, "var/lib/dpkg/updates"), 0o755))
	dpkg := func(args ...string) {
		run(t, "dpkg", append([]string{"--root=" + root, "--log=" + os.DevNull, "--force-script-chrootless", "--force-depends"}, args...)...)
	}
	dpkg("--install", deb)
	checkNotices(t, filepath.Join(root, "usr/bin/trivet"), read(t, root, "usr/share/doc/trivet/THIRD_PARTY_NOTICES.txt"))
	find(t, `(?m)^(trivet):`, read(t, root, "etc/passwd"))

	// The unit's command line and the packaged file, with their paths moved under root.
	config := filepath.Join(root, "etc/trivet/trivet.toml")
	edited := strings.ReplaceAll(read(t, config), `"/var/`, `"`+root+"/var/")
	must.Succeed(t, os.WriteFile(config, []byte(edited), 0o644))
	start := find(t, `(?m)^ExecStart=(.*)`, read(t, root, "usr/lib/systemd/system/trivet.service"))[0]
	node := harness.New(t, 1).Nodes[0]
	launchWith(node, strings.Fields(strings.ReplaceAll(" "+start, " /", " "+root+"/")), "TRIVET_BIND="+node.Host)
	node.Restart()
	useAllServices(t, node)
	node.Terminate()

	dpkg("--install", deb)
	if read(t, config) != edited {
		t.Error("an upgrade replaced the operator's settings")
	}
	dpkg("--purge", "trivet")
	if data, err := os.ReadDir(filepath.Join(root, "var/lib/trivet/data")); len(data) == 0 {
		t.Errorf("a purge left no data (%v)", err)
	}
}

// launchWith has the node run line in place of the harness's command line.
func launchWith(node *harness.Node, line []string, env ...string) {
	node.Launcher, node.Env = []string{"sh", "-c", "exec '" + strings.Join(line, "' '") + "'"}, env
}

func TestTheUnitOutlivesACrashAndACommandThatRunsOutOfMemory(t *testing.T) {
	unit := read(t, harness.Root(t), "scripts/trivet.service")
	find(t, `(?m)^(Restart=on-failure)$`, unit)
	find(t, `(?m)^(OOMPolicy=continue)$`, unit)
	if strings.Contains(unit, "\nRestartPreventExitStatus") {
		t.Error("a panic exits with 2, as wrong settings do, so no exit code may prevent a restart")
	}
}

func TestUnitIsValidAndHardened(t *testing.T) {
	// systemd wants the program to exist.
	for _, name := range []string{"trivet.service", "trivet-proxy.service"} {
		unit := strings.Replace(read(t, harness.Root(t), "scripts/"+name), "/usr/bin/trivet", harness.Binary(t), 1)
		path := harness.WriteFile(t, name, unit)
		must.Succeed(t, os.Chmod(path, 0o644))
		if complaints := run(t, "systemd-analyze", "verify", path); strings.Contains(complaints, name) {
			t.Error(complaints)
		}
		run(t, "systemd-analyze", "security", "--offline=true", "--threshold=25", path) // exposure, out of 100
	}
}
