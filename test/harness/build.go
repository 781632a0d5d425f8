package harness

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
)

// BinaryVariable names the environment variable that replaces the binary under test.
const BinaryVariable = "TRIVET_TEST_BINARY"

var defaultBinary = sync.OnceValues(func() (string, error) {
	if path := os.Getenv(BinaryVariable); path != "" {
		return filepath.Abs(path)
	}
	if Race() {
		return Build("trivet-race", "-race")
	}
	return Build("trivet")
})

// Binary returns the path of the binary under test. It is built from the working tree on first
// use, with the race detector if the test has it.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := defaultBinary()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// Race reports whether the test was built with the race detector.
func Race() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// Build builds cmd/trivet with extra flags for `go build` and returns the binary's path. The path
// depends only on name, so the go command skips the link when another test package has done it.
func Build(name string, flags ...string) (string, error) {
	root, err := findRoot()
	if err != nil {
		return "", err
	}
	if err := readSourceTree(root); err != nil {
		return "", err
	}
	path := filepath.Join(root, "bin", "test", name)
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return "", err
	}
	lock, err := os.Create(path + ".lock")
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX); err != nil {
		return "", fmt.Errorf("lock %s: %w", lock.Name(), err)
	}
	build := exec.Command("go", slices.Concat([]string{"build", "-buildvcs=false", "-ldflags=-w", "-o", path}, flags, []string{"./cmd/trivet"})...)
	build.Dir = root
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build %s: %w\n%s", name, err, output)
	}
	return path, nil
}

// Root returns the directory that holds go.mod.
func Root(t testing.TB) string {
	t.Helper()
	root, err := findRoot()
	if err != nil {
		t.Fatal(err)
	}
	return root
}

func findRoot() (string, error) {
	dir, err := os.Getwd()
	if err != nil {
		return "", err
	}
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir, nil
		}
	}
	return "", errors.New("no go.mod above the working directory")
}

// readSourceTree lists the product's directories. `go test` caches a result by the files that the
// test opened, and would otherwise report an old pass for a changed product.
func readSourceTree(root string) error {
	return filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.IsDir() || path == root {
			return err
		}
		name := entry.Name()
		if strings.HasPrefix(name, ".") || slices.Contains([]string{"bin", "dist", "docs", "test", "trivet-data"}, name) {
			return fs.SkipDir
		}
		return nil
	})
}
