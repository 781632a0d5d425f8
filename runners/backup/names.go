package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
)

// A backup is named trivet-TIME-MAKER.backup.zst, and .age if it is encrypted. MAKER is the start
// of the cluster's ID, or ByHand.
const (
	namePrefix = "trivet-"
	timeLayout = "20060102T150405Z"
	makerBytes = 8

	// ByHand is the maker of a backup that no schedule made, and so none removes.
	ByHand = "manual"
)

var namePattern = regexp.MustCompile(`^` + namePrefix + `(\d{8}T\d{6}Z)-(\w+)\.backup\.zst(\.age)?$`)

// Name returns the name of a backup.
func Name(at time.Time, maker string, encrypted bool) string {
	name := namePrefix + at.UTC().Format(timeLayout) + "-" + maker + ".backup.zst"
	if encrypted {
		name += ".age"
	}
	return name
}

func makerOf(clusterID string) string { return clusterID[:min(len(clusterID), makerBytes)] }

// Found is a backup in a store.
type Found struct {
	File
	Time  time.Time // from its name, since a copy loses the time of modification
	Maker string    // empty if trivet did not choose its name
}

// Find returns the backups in a store, the newest first. A file that trivet has not named counts
// if it has .backup in its name.
func Find(ctx context.Context, store Store) ([]Found, error) {
	files, err := store.List(ctx)
	var backups []Found
	for _, file := range files {
		found := Found{File: file, Time: file.Modified}
		if parts := namePattern.FindStringSubmatch(file.Name); parts != nil {
			found.Time, _ = time.Parse(timeLayout, parts[1]) // an impossible date is the oldest
			found.Maker = parts[2]
		}
		if strings.Contains(file.Name, ".backup") && !strings.HasPrefix(file.Name, ".") {
			backups = append(backups, found)
		}
	}
	slices.SortFunc(backups, func(a, b Found) int { return cmp.Or(b.Time.Compare(a.Time), b.Modified.Compare(a.Modified)) })
	return backups, err
}

// prune removes a maker's older backups until keep are left: the one named latest, and the newest of the rest.
func prune(ctx context.Context, store Store, maker, latest string, keep int, progress func()) error {
	backups, err := Find(ctx, store)
	older := slices.DeleteFunc(backups, func(b Found) bool { return b.Maker != maker || b.Name == latest })
	for _, b := range older[min(keep-1, len(older)):] {
		err = cmp.Or(err, store.Remove(ctx, b.Name))
		progress()
	}
	if err != nil && !errors.Is(err, context.Canceled) {
		return fmt.Errorf("remove older backups: %w", err)
	}
	return nil
}
