package importer

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"caprun/internal/document"
	"caprun/internal/manifest"
	"caprun/internal/rawjson"
	"caprun/internal/search"
)

// credential is a header or query parameter whose value has a variable in it.
type credential struct {
	inQuery               bool
	name, value, variable string
	remark                string
}

// app holds operations that can share credentials. An app sends all of its own with every call, so it has one origin.
type app struct {
	manifest.App
	origin string
}

// appFor finds or makes the app for a call, and gives it the credentials of one of the alternatives.
func (c *call) appFor(alternatives []requirement) (*app, error) {
	choices, err := c.credentialChoices(alternatives)
	if err != nil {
		return nil, err
	}
	origin, _ := manifest.SplitURL(c.URL)
	for _, a := range c.apps {
		if missing, fits := a.fewestMissing(choices); fits && cmp.Or(a.origin, origin) == origin {
			a.origin = origin
			c.addCredentials(a, missing)
			return a, nil
		}
	}
	first := c.apps[0]
	a := &app{manifest.App{ID: fmt.Sprintf("%.120s-%d", first.ID, len(c.apps)+1), Name: first.Name}, origin}
	c.apps = append(c.apps, a)
	c.note(c.subject,
		"it and others like it are in the app %s, since their host or credentials are not those of %s", a.ID, first.ID)
	c.addCredentials(a, choices[0])
	return a, nil
}

// credentialChoices returns the credentials of each alternative that caprun can send, or an error if there is none.
func (c *call) credentialChoices(alternatives []requirement) (choices [][]credential, obstacle error) {
	optional := len(alternatives) == 0
	for _, alternative := range alternatives {
		if len(alternative) == 0 { // it only says that the others are optional
			optional = true
		} else if choice, err := c.credentialsOf(slices.Concat(slices.Collect(maps.Keys(alternative)), c.keys)); err != nil {
			obstacle = cmp.Or(obstacle, err)
		} else {
			choices = append(choices, choice)
		}
	}
	switch {
	case len(choices) > 0:
		return choices, nil
	case !optional:
		return nil, obstacle
	case obstacle != nil:
		c.note(c.subject, "it is called without credentials: %v", obstacle)
	}
	choice, err := c.credentialsOf(c.keys)
	return [][]credential{choice}, err
}

func (a *app) placeFor(c credential) *map[string]string {
	if c.inQuery {
		return &a.Query
	}
	return &a.Headers
}

// fewestMissing prefers the choice that asks the operator for the fewest new secrets.
func (a *app) fewestMissing(choices [][]credential) (best []credential, fits bool) {
	for _, choice := range choices {
		missing := slices.DeleteFunc(slices.Clone(choice), func(c credential) bool { return (*a.placeFor(c))[c.name] == c.value })
		clashes := slices.ContainsFunc(missing, func(c credential) bool { return (*a.placeFor(c))[c.name] != "" })
		if !clashes && (!fits || len(missing) < len(best)) {
			best, fits = missing, true
		}
	}
	return best, fits
}

func (c *call) addCredentials(a *app, credentials []credential) {
	for _, added := range credentials {
		place := a.placeFor(added)
		if *place == nil {
			*place = map[string]string{}
		}
		(*place)[added.name] = added.value
		if slices.Contains(c.Variables, added.variable) {
			continue
		}
		c.Variables = append(c.Variables, added.variable)
		if added.remark != "" {
			c.note(c.subject, "%s", added.remark)
		}
	}
}

// keySchemeOf names the API key scheme that a parameter repeats, or gives "". The operator supplies that key, not a caller.
func (m *importer) keySchemeOf(p *parameter) string {
	for _, name := range slices.Sorted(maps.Keys(m.spec.Components.SecuritySchemes)) {
		scheme, err := m.schemeOf(name)
		sameName := scheme.Name == string(p.Name) || p.In == "header" && strings.EqualFold(scheme.Name, string(p.Name))
		if err == nil && strings.EqualFold(scheme.Type, "apiKey") && scheme.In == p.In && sameName {
			return name
		}
	}
	return ""
}

func (m *importer) schemeOf(name string) (scheme securityScheme, err error) {
	raw := m.spec.Components.SecuritySchemes[name]
	if rawjson.Absent(raw) {
		return scheme, fmt.Errorf("its security scheme %s is not declared", name)
	}
	if err := m.decode(raw, &scheme); err != nil {
		return scheme, fmt.Errorf("its security scheme %s cannot be read: %w", name, err)
	}
	return scheme, nil
}

func (m *importer) credentialsOf(schemes []string) (all []credential, err error) {
	for _, name := range slices.Compact(slices.Sorted(slices.Values(schemes))) {
		c, err := m.credentialOf(name)
		if err != nil {
			return nil, err
		}
		if slices.ContainsFunc(all, func(other credential) bool { return other.inQuery == c.inQuery && other.name == c.name }) {
			return nil, fmt.Errorf("two of its security schemes need %s at once", c.name)
		}
		all = append(all, c)
	}
	return all, nil
}

func (m *importer) credentialOf(name string) (credential, error) {
	scheme, err := m.schemeOf(name)
	if err != nil {
		return credential{}, err
	}
	variable := strings.ToUpper(notInName.ReplaceAllString(strings.Join(search.Words(m.apps[0].ID+" "+name), "_"), ""))
	if variable == "" || variable[0] <= '9' {
		variable = "_" + variable
	}
	c := credential{name: "Authorization", value: "${" + variable + "}", variable: variable}
	kind := strings.ToLower(scheme.Type)
	kind = strings.ToLower(strings.TrimSpace(kind + " " + map[string]string{"apikey": scheme.In, "http": scheme.Scheme}[kind]))
	switch kind {
	case "apikey header":
		c.name = http.CanonicalHeaderKey(scheme.Name)
		if c.name != "Authorization" && !manifest.CallerMaySet(c.name) {
			return c, fmt.Errorf("its security scheme %s names the header %q, which cannot hold a key", name, scheme.Name)
		}
	case "apikey query":
		c.name, c.inQuery = scheme.Name, true
	case "apikey cookie":
		c.name, c.value = "Cookie", string(document.Escape([]byte(scheme.Name)))+"="+c.value
	case "http bearer":
		c.value = "Bearer " + c.value
	case "http basic":
		c.value, c.remark = "Basic "+c.value, variable+" must be user:password in base64"
	case "oauth2", "openidconnect":
		c.value = "Bearer " + c.value
		c.remark = "OAuth is imported as one token for all users, in " + variable + "; for each user's own, add an oauth block"
	default:
		return c, fmt.Errorf("its security scheme %s is %s, which caprun cannot send", name, kind)
	}
	return c, nil
}
