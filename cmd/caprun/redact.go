package main

import (
	"cmp"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

const hidden = "xxxxx"

// secretForms find a secret, as their second group, between the first and the third.
var secretForms = []*regexp.Regexp{
	// In a URL, where it may not have been escaped.
	regexp.MustCompile(`(?s)^(?:[^:]*://)?[^:]*(:)(.+)(@)`),
	// In each URL of a list.
	regexp.MustCompile(`://[^:/@]*(:)([^@]+)(@)`),
	// A parameter, or a variable given as an argument.
	regexp.MustCompile(`(?i)((?:password|secret|token|key)\s*=\s*)('.*'|[^&\s]+)()`),
	// One of caprun's keys.
	regexp.MustCompile(`\b(sk-[a-z]+_)([\w-]+)()`),
}

// redacting hides the secrets in the arguments from what is written. Libraries quote an argument that they cannot
// use, and standard error is often kept in a log. Each message must come in one write.
func redacting(out io.Writer, arguments []string) io.Writer {
	var pairs [][2]string
	for _, argument := range arguments {
		if name, value, found := strings.Cut(argument, "="); found && strings.HasPrefix(name, "--") {
			argument = value // the name of a flag such as --tls-key says nothing of its value
		}
		for _, form := range secretForms {
			for _, found := range form.FindAllStringSubmatch(argument, -1) {
				before, secret, after := found[1], found[2], found[3]
				if strings.HasPrefix(secret, "//") { // that colon was the scheme's
					continue
				}
				quoted := strconv.Quote(secret)
				for _, spelling := range []string{secret, quoted[1 : len(quoted)-1]} {
					pairs = append(pairs, [2]string{before + spelling + after, before + hidden + after})
				}
				if end := strings.IndexAny(secret, "/?#"); end > 0 && after == "@" { // net/url takes this much for a port
					pairs = append(pairs, [2]string{before + secret[:end] + `"`, before + hidden + `"`})
				}
				if start, _, cut := strings.Cut(secret, "#"); cut { // and it quotes a URL without its fragment
					pairs = append(pairs, [2]string{before + start + `"`, before + hidden + `"`})
				}
			}
		}
	}
	if len(pairs) == 0 {
		return out
	}
	slices.SortFunc(pairs, func(a, b [2]string) int { return cmp.Compare(len(b[0]), len(a[0])) }) // the first that fits is used
	var replacements []string
	for _, pair := range pairs {
		replacements = append(replacements, pair[:]...)
	}
	return redactor{out, strings.NewReplacer(replacements...)}
}

type redactor struct {
	out     io.Writer
	secrets *strings.Replacer
}

func (r redactor) Write(text []byte) (int, error) {
	_, err := io.WriteString(r.out, r.secrets.Replace(string(text)))
	return len(text), err
}

// givenValues are the arguments, and the values of the variables that stand for flags.
func givenValues(arguments, environment []string) []string {
	values := slices.Clone(arguments)
	for _, variable := range environment {
		if name, value, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "CAPRUN_") {
			values = append(values, value)
		}
	}
	return values
}
