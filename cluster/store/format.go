package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"trivet/fsm"
)

// The format file is written last when a directory is made. If it is there, the
// rest must be too: a lost log file must not pass for a new node.
const (
	formatFile = "format"
	formatText = "trivet data format %d\n"

	formatVersion = 1
	// formatWithEntryFiles is written just before the first of [largeEntries].
	formatWithEntryFiles = 2
)

// Exists reports whether dir has been a node's data directory.
func Exists(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, formatFile))
	return err == nil
}

func readFormat(dir string) (found bool, err error) {
	text, err := os.ReadFile(filepath.Join(dir, formatFile))
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	var version int
	if _, err := fmt.Sscanf(string(text), formatText, &version); err != nil {
		return false, fmt.Errorf("the file %s is %w", formatFile, fsm.ErrDamaged)
	}
	if version != formatVersion && version != formatWithEntryFiles {
		return false, fmt.Errorf("format %d: %w", version, fsm.ErrTooNew)
	}
	return true, nil
}

func writeFormat(dir string, version int) error {
	path := filepath.Join(dir, formatFile)
	if err := os.WriteFile(path+".tmp", fmt.Appendf(nil, formatText, version), 0o600); err != nil {
		return err
	}
	if err := syncPath(path + ".tmp"); err != nil {
		return err
	}
	if err := os.Rename(path+".tmp", path); err != nil {
		return err
	}
	return errors.Join(syncPath(dir), syncPath(filepath.Dir(filepath.Clean(dir))))
}

func syncPath(path string) error {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrPermission) {
		return nil // a parent that this user cannot list was not changed by it either
	}
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}
