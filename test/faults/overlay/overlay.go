// Package overlay builds trivet with textual patches, through `go build -overlay`, so that hooks
// and planted bugs never touch the source on disk.
package overlay

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"trivet/test/harness"
)

// Bolt starts the File of a patch to the library that stores the log.
const Bolt = "go.etcd.io/bbolt/"

// A Patch replaces the only occurrence of Old in a file.
type Patch struct {
	File     string // from the repository's root, or under Bolt
	Old, New string
	Import   string // a package that New needs, if any
}

var packageClause = regexp.MustCompile(`(?m)^package \w+$`)

// Build returns the path of a patched binary. A patch that no longer matches fails the test.
func Build(t testing.TB, name string, patches []Patch, flags ...string) string {
	t.Helper()
	binary, err := harness.Build(name, append(flags, "-overlay", Write(t, patches))...)
	if err != nil {
		t.Fatal(err)
	}
	return binary
}

// Write applies the patches and returns the file that describes the result to the go command.
func Write(t testing.TB, patches []Patch) string {
	t.Helper()
	o := overlay{root: harness.Root(t), scratch: t.TempDir(), Replace: map[string]string{}}
	if err := o.adoptBolt(); err != nil {
		t.Fatal(err)
	}
	for _, patch := range patches {
		if err := o.apply(patch); err != nil {
			t.Fatal(err)
		}
	}
	description, err := json.Marshal(o)
	if err != nil {
		t.Fatal(err)
	}
	return harness.WriteFile(t, "overlay.json", string(description))
}

type overlay struct {
	Replace map[string]string // from the path that the go command sees to the file that it reads

	root, scratch string
	edits         int
}

// adoptBolt shows the library at a path of our own, as files in the module cache cannot be overlaid.
func (o *overlay) adoptBolt() error {
	module := strings.TrimSuffix(Bolt, "/")
	list := exec.Command("go", "list", "-f", "{{.Dir}}", module)
	list.Dir = o.root
	output, err := list.Output()
	if err != nil {
		return fmt.Errorf("find %s: %w", module, err)
	}
	cached := strings.TrimSpace(string(output))
	err = fs.WalkDir(os.DirFS(cached), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			o.Replace[o.path(Bolt+path)] = filepath.Join(cached, path)
		}
		return err
	})
	if err != nil {
		return err
	}
	return o.edit("go.mod", func(text string) (string, error) {
		return fmt.Sprintf("%s\nreplace %s => %q\n", text, module, o.path(Bolt)), nil
	})
}

func (o *overlay) apply(patch Patch) error {
	return o.edit(patch.File, func(text string) (string, error) {
		if count := strings.Count(text, patch.Old); count != 1 {
			return "", fmt.Errorf("a patch no longer fits: %s has %d occurrences, not 1, of %q", patch.File, count, patch.Old)
		}
		text = strings.Replace(text, patch.Old, patch.New, 1)
		if patch.Import != "" {
			text = packageClause.ReplaceAllString(text, "$0; import "+strconv.Quote(patch.Import))
		}
		return text, nil
	})
}

func (o *overlay) edit(file string, change func(string) (string, error)) error {
	path := o.path(file)
	source, replaced := o.Replace[path]
	if !replaced {
		source = path
	}
	content, err := os.ReadFile(source)
	if err != nil {
		return err
	}
	text, err := change(string(content))
	if err != nil {
		return err
	}
	o.edits++
	o.Replace[path] = filepath.Join(o.scratch, strconv.Itoa(o.edits)+"-"+filepath.Base(path))
	return os.WriteFile(o.Replace[path], []byte(text), 0o600)
}

func (o *overlay) path(file string) string {
	if inBolt, ok := strings.CutPrefix(file, Bolt); ok {
		return filepath.Join(o.root, "bin", "test", "bbolt", inBolt)
	}
	return filepath.Join(o.root, file)
}
