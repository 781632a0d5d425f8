package settings

import (
	"fmt"
	"strings"

	"github.com/alecthomas/kong"
	"github.com/pelletier/go-toml/v2"
)

// InForce returns the parsed settings as a TOML file. A comment says where each
// value that is not a default came from.
func InForce(ctx *kong.Context) (string, error) {
	var out strings.Builder
	for _, flag := range keys(ctx.Selected().Flags) {
		line, err := assignment(flag)
		if err != nil {
			return "", err
		}
		if from := source(ctx, flag); from != "" {
			line += " # from " + from
		}
		out.WriteString(line + "\n")
	}
	return out.String(), nil
}

func assignment(flag *kong.Flag) (string, error) {
	if isSecret(flag) && !flag.Target.IsZero() {
		// A comment, so that the mask cannot become the secret of whoever saves the output.
		return fmt.Sprintf("# %s = %s", flag.Name, flag.Target.Interface()), nil
	}
	value := flag.Target.Interface()
	if text, ok := value.(fmt.Stringer); ok {
		value = text.String()
	}
	line, err := toml.Marshal(map[string]any{flag.Name: value})
	return strings.TrimSpace(string(line)), err
}

func source(ctx *kong.Context, flag *kong.Flag) string {
	for _, step := range ctx.Path {
		switch {
		case step.Flag == flag && step.Resolved:
			return "the file"
		case step.Flag == flag:
			return "the command line"
		}
	}
	return variableSet(flag)
}

// Reference returns a Markdown table for each group of flags.
func Reference(flags []*kong.Flag) string {
	var out strings.Builder
	for _, group := range grouped(keys(flags)) {
		out.WriteString(Table(title(group[0]), group))
	}
	return out.String()
}

// Table returns a Markdown section that describes flags.
func Table(heading string, flags []*kong.Flag) string {
	var out strings.Builder
	fmt.Fprintf(&out, "\n## %s\n\n| Setting | Default | Meaning |\n|---|---|---|\n", heading)
	for _, flag := range keys(flags) {
		initial, help := "", strings.ReplaceAll(flag.Help, "|", `\|`)
		if flag.Default != "" {
			initial = "`" + flag.Default + "`"
		}
		for _, name := range flag.Envs {
			if name != Variable(flag.Name) {
				help += " Also read from `" + name + "`."
			}
		}
		fmt.Fprintf(&out, "| `%s` | %s | %s |\n", flag.Name, initial, help)
	}
	return out.String()
}

// Variable returns the name of a flag's environment variable.
func Variable(flagName string) string {
	return variablePrefix + strings.ToUpper(strings.ReplaceAll(flagName, "-", "_"))
}

func title(flag *kong.Flag) string {
	if flag.Group == nil {
		return "General"
	}
	return flag.Group.Title
}

// grouped keeps the groups, and the flags in each, in the order of their declaration.
func grouped(flags []*kong.Flag) [][]*kong.Flag {
	var groups [][]*kong.Flag
	position := map[string]int{}
	for _, flag := range flags {
		i, seen := position[title(flag)]
		if !seen {
			i, position[title(flag)] = len(groups), len(groups)
			groups = append(groups, nil)
		}
		groups[i] = append(groups[i], flag)
	}
	return groups
}
