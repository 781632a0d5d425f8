package settings

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"trivet/runners/parse"
)

const variablePrefix = "TRIVET_"

var (
	// givenToCommands are the variables that trivet itself sets for the commands that it runs.
	givenToCommands = []string{"TRIVET_FENCE", "TRIVET_LOCK_KEY", "TRIVET_JOB_ID", "TRIVET_RUN_KEY"}
	// serviceLink matches what Kubernetes sets in every pod for a Service whose name starts with trivet.
	serviceLink = regexp.MustCompile(`_SERVICE_(HOST|PORT\w*)=|_PORT=(tcp|udp)://|_PORT_\d+_(TCP|UDP)\w*=`)
	quoted      = regexp.MustCompile(`^(".*"|'.*')$`)
)

// Warnings returns what looks like a mistake in the environment. It quotes no value, since any may be a secret.
func Warnings(ctx *kong.Context) []string {
	// Only trivet itself gives a hidden flag, to a process that shares its environment. It has warned already.
	if slices.ContainsFunc(ctx.Path, func(step *kong.Path) bool { return step.Flag != nil && step.Flag.Hidden }) {
		return nil
	}
	known := allVariables(ctx.Model)
	var warnings []string
	for _, entry := range os.Environ() {
		name, value, _ := strings.Cut(entry, "=")
		if strings.HasPrefix(strings.ToUpper(name), variablePrefix) && value != "" &&
			!slices.Contains(known, name) && !slices.Contains(givenToCommands, name) && !serviceLink.MatchString(entry) {
			warnings = append(warnings, fmt.Sprintf("unknown variable %s is ignored; the nearest is %s", name, parse.Nearest(name, known)))
		}
	}
	for _, flag := range ctx.Flags() {
		// Only free text keeps these; the other kinds of value drop them or are refused.
		name := variableSet(flag)
		if name == "" || kindOf(flag) != words || flag.Enum != "" || readsItself(flag) {
			continue
		}
		switch value := os.Getenv(name); {
		case quoted.MatchString(value):
			warnings = append(warnings, name+" is in quotes, which are taken as part of its value")
		case value != strings.TrimSpace(value):
			warnings = append(warnings, name+" starts or ends with white space")
		}
	}
	return warnings
}

// allVariables returns those of every command, since one environment often serves several.
func allVariables(app *kong.Application) (names []string) {
	for _, command := range app.Leaves(false) {
		for _, flag := range command.Flags {
			names = append(names, flag.Envs...)
		}
	}
	return names
}
