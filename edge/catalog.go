package edge

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"

	"caprun/actors/tenant"
	"caprun/internal/catalog"
	"caprun/internal/fault"
	"caprun/internal/manifest"
	"caprun/internal/money"
	"caprun/internal/policy"
	"caprun/internal/rawjson"
	"caprun/storage"
)

const (
	defaultSearchLimit = 10
	maxQueryBytes      = 4000
)

// browser is one caller's sight of the catalog. The REST routes and their MCP twins both go through it.
type browser struct {
	*Edge
	access   tenant.Access
	platform *tenant.Platform
}

// browse gives the operator, who has no platform, the sight of one that allows everything.
func (e *Edge) browse(c *caller) (b browser, err error) {
	b = browser{Edge: e, access: c.access(), platform: &tenant.Platform{Platform: storage.Platform{CapabilitiesEnabled: true}}}
	if !c.operator {
		b.platform, err = e.Tenants.Platform(c.platformID)
	}
	return b, err
}

type providerView struct {
	UID          string               `json:"uid"`
	Slug         string               `json:"slug"`
	Name         string               `json:"name"`
	Description  *string              `json:"description"`
	App          string               `json:"app_id"`
	Mode         manifest.Mode        `json:"mode"`
	URL          *string              `json:"url"`
	MinPrice     money.Micros         `json:"min_price_usd"`
	MedianPrice  money.Micros         `json:"median_price_usd"`
	MaxPrice     money.Micros         `json:"max_price_usd"`
	Rating       *float64             `json:"rating"`
	Availability catalog.Availability `json:"availability"`
	LastSyncedAt timestamp            `json:"last_synced_at"`
	PolicyState  policy.State         `json:"policy_state"`
	CallMethod   *string              `json:"call_method"`
	Confirm      bool                 `json:"requires_confirmation"`
	InputExample rawjson.Value        `json:"input_example"`
	InputSchema  rawjson.Value        `json:"input_schema"`
}

func (b browser) viewProvider(item *catalog.Item) providerView {
	seen, price := b.Health.Observed(item.Target), item.Price.Most()
	if item.Price.Quoted() {
		price = seen.Least // the ceiling is held against each quote, so some runs may pass
	}
	address, _, _ := strings.Cut(item.URL, "?") // a query may hold a key
	return providerView{
		UID: item.UID, Slug: item.Service.ID + "-" + item.Name, Name: item.Name, Description: nullable(item.Description),
		App: item.Service.ID, Mode: item.Mode, URL: nullable(address), MinPrice: seen.Least, MedianPrice: seen.Median, MaxPrice: seen.Most,
		Rating: item.Rating, Availability: seen.Availability, LastSyncedAt: timestamp(seen.At), PolicyState: b.platform.Rules.State(item.UID, price),
		CallMethod: nullable(item.Method), Confirm: item.NeedsApproval(), InputExample: item.InputExample, InputSchema: item.InputSchema,
	}
}

func (b browser) sees(item *catalog.Item) bool {
	return b.Tenants.Reach(b.access, item.Service.ID, item.Name) == nil
}

func (b browser) providers(shelf *catalog.Shelf) (providers []providerView) {
	for _, item := range shelf.Items {
		if b.sees(item) {
			providers = append(providers, b.viewProvider(item))
		}
	}
	return providers
}

type shelfSummary struct {
	Slug          string       `json:"slug"`
	Name          string       `json:"name"`
	Description   string       `json:"description"`
	ProviderCount int          `json:"provider_count"`
	InPolicyCount int          `json:"in_policy_count"`
	MinPrice      money.Micros `json:"min_price_usd"`
	MintedBy      string       `json:"minted_by"`
	Domains       []string     `json:"domains"`
}

type shelfList struct {
	Enabled bool           `json:"enabled"`
	Shelves []shelfSummary `json:"capabilities"`
}

func (b browser) listShelves(domain string) shelfList {
	list := shelfList{Enabled: b.platform.CapabilitiesEnabled}
	for _, shelf := range b.Manifests.Catalog().Shelves {
		if domain != "" && !slices.Contains(shelf.Domains, domain) {
			continue
		}
		summary := shelfSummary{Slug: shelf.Slug, Name: shelf.Name, Description: shelf.Description, MinPrice: money.Max, MintedBy: "seed", Domains: shelf.Domains}
		if shelf.Minted {
			summary.MintedBy = "classifier"
		}
		for _, provider := range b.providers(shelf) {
			summary.ProviderCount, summary.MinPrice = summary.ProviderCount+1, min(summary.MinPrice, provider.MinPrice)
			if provider.PolicyState == policy.InPolicy {
				summary.InPolicyCount++
			}
		}
		if summary.ProviderCount > 0 {
			list.Shelves = append(list.Shelves, summary)
		}
	}
	return list
}

type providerQuery struct {
	Shelf        string        `json:"capability"`
	Sort         string        `json:"sort"`
	MaxCost      *money.Micros `json:"max_cost"`
	MinRating    *float64      `json:"min_rating"`
	VerifiedOnly bool          `json:"verified_only"`
	Limit        *int          `json:"limit"`
}

type shelfView struct {
	Slug        string         `json:"slug"`
	Name        string         `json:"name"`
	Description string         `json:"description"`
	Enabled     bool           `json:"enabled"`
	Total       int            `json:"total"`
	Providers   []providerView `json:"providers"`
}

func checkLimit(limit *int, fallback int) (int, error) {
	if limit != nil && *limit < 1 {
		return 0, fault.Invalid("limit", "must be a whole number from 1 up")
	}
	return min(*cmp.Or(limit, &fallback), maxPageLimit), nil
}

func (b browser) listProviders(query providerQuery, defaultLimit int) (view shelfView, err error) {
	limit, err := checkLimit(query.Limit, defaultLimit)
	if rating := query.MinRating; rating != nil && (math.IsNaN(*rating) || *rating < 0 || *rating > 5) {
		err = fault.Invalid("min_rating", "must be from 0 to 5")
	}
	if err = cmp.Or(err, checkName("capability", query.Shelf, true), checkFilter("sort", query.Sort, []string{"cost", "rating"})); err != nil {
		return view, err
	}
	shelf := b.Manifests.Catalog().Shelf(query.Shelf)
	if shelf == nil || !slices.ContainsFunc(shelf.Items, b.sees) {
		return view, storage.NotFound("capability shelf", query.Shelf)
	}
	providers := slices.DeleteFunc(b.providers(shelf), func(p providerView) bool {
		return query.MaxCost != nil && p.MinPrice > *query.MaxCost || query.VerifiedOnly && p.Availability != catalog.Healthy ||
			query.MinRating != nil && (p.Rating == nil || *p.Rating < *query.MinRating)
	})
	slices.SortStableFunc(providers, func(one, other providerView) int {
		unrated := -1.0
		cheaper, better := cmp.Compare(one.MinPrice, other.MinPrice), cmp.Compare(*cmp.Or(other.Rating, &unrated), *cmp.Or(one.Rating, &unrated))
		if query.Sort == "rating" {
			return cmp.Or(better, cheaper)
		}
		return cmp.Or(cheaper, better)
	})
	return shelfView{shelf.Slug, shelf.Name, shelf.Description, b.platform.CapabilitiesEnabled, len(providers), providers[:min(limit, len(providers))]}, nil
}

type searchQuery struct {
	Query string `json:"query" required:""`
	Limit *int   `json:"limit"`
}

type searchResult struct {
	providerView
	Shelf *string `json:"capability"`
	Score float64 `json:"score"`
}

type searchResults struct {
	Results []searchResult `json:"results"`
}

func (b browser) search(query searchQuery) (found searchResults, err error) {
	limit, err := checkLimit(query.Limit, defaultSearchLimit)
	switch {
	case !b.platform.CapabilitiesEnabled:
		return found, tenant.ErrSwitchedOff
	case strings.TrimSpace(query.Query) == "" || len(query.Query) > maxQueryBytes:
		return found, fault.Invalid("query", "is required, and at most %d bytes long", maxQueryBytes)
	case err != nil:
		return found, err
	}
	found.Results = views(b.Manifests.Catalog().Search(query.Query, limit, b.sees), func(match *catalog.Match) searchResult {
		return searchResult{b.viewProvider(match.Item), nullable(match.ShelfSlug()), math.Round(match.Score*1e4) / 1e4}
	})
	return found, nil
}

// browsing makes a route of one of the browser's answers.
func browsing[View any](e *Edge, answer func(browser, *exchange) (View, error)) func(*exchange) error {
	return func(x *exchange) error {
		b, err := e.browse(&x.caller)
		if err != nil {
			return err
		}
		view, err := answer(b, x)
		if err != nil {
			return err
		}
		return x.writeOK(view)
	}
}

func (b browser) serveShelves(x *exchange) (shelfList, error) {
	return b.listShelves(x.query("domain")), nil
}

func (b browser) serveProviders(x *exchange) (shelfView, error) {
	query := providerQuery{Shelf: x.path("{slug}"), Sort: x.query("sort")}
	var verified *bool
	var errs [4]error
	query.MaxCost, errs[0] = optionalQuery(x, "max_cost", "an amount of dollars, from 0 up and in whole micro-dollars", money.Parse)
	query.MinRating, errs[1] = optionalQuery(x, "min_rating", "a number", func(text string) (float64, error) { return strconv.ParseFloat(text, 64) })
	query.Limit, errs[2] = optionalQuery(x, "limit", "a whole number", strconv.Atoi)
	verified, errs[3] = optionalQuery(x, "verified_only", "true or false", strconv.ParseBool)
	if err := cmp.Or(errs[:]...); err != nil {
		return shelfView{}, err
	}
	query.VerifiedOnly = verified != nil && *verified
	return b.listProviders(query, maxPageLimit)
}

func optionalQuery[Value any](x *exchange, name, wanted string, parse func(string) (Value, error)) (*Value, error) {
	if x.query(name) == "" {
		return nil, nil
	}
	value, err := parse(x.query(name))
	if err != nil {
		return nil, fault.Invalid(name, "must be %s", wanted)
	}
	return &value, nil
}

func (b browser) serveSearch(x *exchange) (searchResults, error) {
	var query searchQuery
	if err := x.decode(&query); err != nil {
		return searchResults{}, err
	}
	return b.search(query)
}
