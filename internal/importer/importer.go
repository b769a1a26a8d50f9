// Package importer turns an OpenAPI 3.0 or 3.1 description into a manifest of call capabilities.
//
// It walks the description as raw JSON, since what it needs is each operation's schemas as text, with their numbers
// as written, and a vendor's file is often not valid enough for a library that builds the whole model.
package importer

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"caprun/internal/document"
	"caprun/internal/manifest"
	"caprun/internal/rawjson"
)

const (
	maxNameBytes        = 100
	maxDescriptionRunes = 500
)

var (
	sendable   = []string{"GET", "POST", "PUT", "PATCH", "DELETE"}
	pathFields = []string{"summary", "description", "servers", "parameters"}
	notInName  = regexp.MustCompile(`[^A-Za-z0-9_]+`)
)

// Result is a manifest, and what it leaves out.
type Result struct {
	YAML     []byte
	Imported int
	// Notes name each thing that could not be expressed, and why. They are also comments in the YAML.
	Notes []string
	// Variables are those that the manifest needs set.
	Variables []string
}

type importer struct {
	resolver
	spec    root
	baseURL string
	// apps starts with the one that was asked for.
	apps  []*app
	names map[string]bool
	// converted holds each referenced schema, once for all operations.
	converted map[string]*definition
	Result
}

// Import takes the file's text. A baseURL replaces the servers that it names.
func Import(text []byte, appID, baseURL string) (Result, error) {
	m := &importer{
		baseURL: baseURL, apps: []*app{{App: manifest.App{ID: appID}}},
		names: map[string]bool{}, converted: map[string]*definition{},
	}
	if _, err := manifest.Parse(m.manifest(), nil); err != nil {
		return Result{}, errors.New("--app must be 1 to 128 letters, digits, '_', '-' or '.'")
	}
	if baseURL != "" && !isAbsolute(baseURL) {
		return Result{}, errors.New("--base-url must start with http:// or https://, name a host, and have no query")
	}
	if err := m.read(text); err != nil {
		return Result{}, err
	}
	m.apps[0].Name = string(document.Escape([]byte(m.spec.Info.Title)))
	for path, item := range members(m.spec.Paths) {
		if !bytes.HasPrefix(path, []byte("x-")) {
			if err := m.importPath(string(path), item); err != nil {
				return Result{}, err
			}
		}
	}
	for name := range members(m.spec.Webhooks) {
		m.note("webhook "+string(name), "left out: a provider has to push events to caprun in its own signed format")
	}
	if m.Imported == 0 && len(m.Notes) == 0 {
		return Result{}, errors.New("the description has no operations")
	}
	err := m.write()
	return m.Result, err
}

func (m *importer) read(text []byte) error {
	source, err := document.Parse(text)
	if err != nil {
		return err
	}
	value, mended, err := source.JSON()
	if err != nil {
		return err
	}
	for _, problem := range mended {
		m.note("the file", "%s", problem)
	}
	m.resolver = resolver{document: value, children: map[string]map[string]rawjson.Value{}}
	if err := m.decode(value, &m.spec); err != nil {
		return fmt.Errorf("this is not an OpenAPI description: %w", err)
	}
	version := strings.Trim(string(m.spec.OpenAPI), `"`)
	switch {
	case m.spec.Swagger != nil:
		return errors.New("this is Swagger 2.0; convert it to OpenAPI 3 first")
	case !strings.HasPrefix(version, "3.0") && !strings.HasPrefix(version, "3.1"):
		return fmt.Errorf("this is not OpenAPI 3.0 or 3.1: its \"openapi\" field is %q", version)
	}
	return nil
}

func (m *importer) note(subject, format string, args ...any) {
	// A note quotes the file, and must stay one line of a YAML comment.
	breaks := func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) }
	note := strings.Join(strings.FieldsFunc(subject+": "+fmt.Sprintf(format, args...), breaks), " ")
	if !slices.Contains(m.Notes, note) {
		m.Notes = append(m.Notes, note)
	}
}

var errNoServer = errors.New("the description names no server with a full URL; give one with --base-url")

func (m *importer) importPath(path string, item rawjson.Value) error {
	var shared operation
	item, err := m.resolve(item)
	if err == nil {
		err = m.decode(item, &shared)
	}
	if err != nil {
		m.note(path, "left out: %v", err)
		return nil
	}
	for key, value := range members(item) {
		method := strings.ToUpper(string(key))
		if slices.Contains(pathFields, string(key)) || bytes.HasPrefix(key, []byte("x-")) {
			continue
		}
		if err := m.importOperation(method, path, value, &shared); errors.Is(err, errNoServer) {
			return err
		} else if err != nil {
			m.note(method+" "+path, "left out: %v", err)
		}
	}
	return nil
}

func (m *importer) importOperation(method, path string, value rawjson.Value, shared *operation) error {
	if !slices.Contains(sendable, method) {
		return fmt.Errorf("a call cannot use %s", method)
	}
	var op operation
	if err := m.decode(value, &op); err != nil {
		return err
	}
	if !strings.HasPrefix(path, "/") {
		return errors.New("its path does not start with /")
	}
	base, err := m.serverOf(op.Servers, shared.Servers, m.spec.Servers)
	if err != nil {
		return err
	}
	reads := method == http.MethodGet
	path, _, _ = strings.Cut(path, "#") // some vendors add a fragment so that they can list one path twice
	c := &call{importer: m, subject: method + " " + path, Capability: manifest.Capability{
		Mode: manifest.Call, Method: method, URL: base + path,
		Confirm: !reads, Idempotent: reads, Description: describe(&op, shared),
	}}
	if err := c.describeInput(slices.Concat(shared.Parameters, op.Parameters), op.RequestBody); err != nil {
		return err
	}
	c.Name = m.unusedName(cmp.Or(asName(string(op.ID)), asName(strings.ToLower(method)+" "+path)))
	if err := c.check(); err != nil {
		return err
	}
	if op.Security == nil {
		op.Security = m.spec.Security
	}
	owner, err := c.appFor(op.Security)
	if err != nil {
		return err
	}
	for name := range members(op.Callbacks) {
		m.note(c.subject, "its callback %s is not received", name)
	}
	// Somebody else's file must not be able to name a variable, whose value would then be sent to them.
	c.URL, c.Description = string(document.Escape([]byte(c.URL))), string(document.Escape([]byte(c.Description)))
	c.InputSchema = document.Escape(c.InputSchema)
	m.names[c.Name] = true
	owner.Capabilities = append(owner.Capabilities, c.Capability)
	m.Imported++
	return nil
}

func isAbsolute(base string) bool {
	parsed, err := url.Parse(base)
	return err == nil && parsed.Hostname() != "" && (parsed.Scheme == "http" || parsed.Scheme == "https") &&
		!strings.ContainsAny(base, "?#{")
}

// serverOf takes the first server with a full URL, from the first list that has any.
func (m *importer) serverOf(lists ...[]server) (string, error) {
	if m.baseURL != "" {
		return strings.TrimRight(m.baseURL, "/"), nil
	}
	if at := slices.IndexFunc(lists, func(servers []server) bool { return len(servers) > 0 }); at >= 0 {
		for _, candidate := range lists[at] {
			base := candidate.URL
			for name, variable := range candidate.Variables {
				base = strings.ReplaceAll(base, "{"+name+"}", string(variable.Default))
			}
			if isAbsolute(base) {
				return strings.TrimRight(base, "/"), nil
			}
		}
	}
	return "", errNoServer
}

func describe(op, shared *operation) string {
	text := string(cmp.Or(op.Summary, op.Description, shared.Summary))
	if op.Summary != "" && op.Description != "" && op.Summary != op.Description {
		text = strings.TrimSuffix(text, ".") + ". " + string(op.Description)
	}
	return fmt.Sprintf("%.*s", maxDescriptionRunes, strings.Join(strings.Fields(text), " "))
}

func asName(text string) string { return strings.Trim(notInName.ReplaceAllString(text, "_"), "_") }

func (m *importer) unusedName(stem string) string {
	stem = stem[:min(len(stem), maxNameBytes)]
	name := stem
	for n := 2; m.names[name]; n++ {
		name = fmt.Sprint(stem, "_", n)
	}
	return name
}

func (m *importer) manifest() rawjson.Value {
	var whole manifest.Manifest
	for _, a := range m.apps {
		whole.Apps = append(whole.Apps, a.App)
	}
	return rawjson.MustMarshal(whole)
}

func (m *importer) write() error {
	body, err := document.YAML(m.manifest())
	var out bytes.Buffer
	if len(m.Notes) > 0 {
		fmt.Fprintf(&out, "# Notes from the import:\n# - %s\n", strings.Join(m.Notes, "\n# - "))
	}
	m.YAML = append(out.Bytes(), body...)
	return err
}
