# ActiveSupport's RedisCacheStore, and the session store of redis-actionpack. See test/proxy_libraries_test.go.
require "active_support"
require "active_support/cache"
require "active_support/core_ext/numeric/time"
require "action_dispatch"
require "redis-actionpack"
require "rack/mock"

def show(label, value) = puts("#{label}: #{value.inspect}")

def keys(prefix) = Array.new(12) { |i| "#{prefix}:#{i}" }

class Cache
  def initialize(port, **options)
    # By default the store hides errors, and takes a reply that is a second late for a miss.
    report = ->(exception:, **) { show("error", exception) }
    @cache = ActiveSupport::Cache.lookup_store(:redis_cache_store,
      url: "redis://127.0.0.1:#{port}", read_timeout: 60, error_handler: report, **options)
  end

  def leave(round)
    ["kept", "matched", "unread#{round}"].each do |prefix|
      @cache.write_multi(keys(prefix).to_h { |key| [key, "round #{round}"] })
    end
  end

  def recall(round)
    show "kept", @cache.read_multi(*keys("kept"))
    show "cleared a round ago", @cache.read_multi(*keys("unread#{round - 2}"))
  end

  def work(_round)
    @cache.delete_matched("matched:*")
    show "delete_matched", [@cache.read_multi(*keys("matched")), @cache.exist?("kept:0")]
    show "write", @cache.write("user", { name: "Ann" }, expires_in: 1.hour)
    show "read", [@cache.read("user"), @cache.read("nobody")]
    show "compressed", [@cache.write("big", "x" * 100_000), @cache.read("big").size]
    show "unless_exist", [1, 2].map { |value| @cache.write("once", value, unless_exist: true) }
    show "fetch", [@cache.fetch("lazy") { 1 }, @cache.fetch("lazy") { 2 }, @cache.fetch("lazy", force: true) { 3 }]
    show "version", [@cache.write("page", "one", version: 1), @cache.read("page", version: 1), @cache.read("page", version: 2)]
    show "increment", [@cache.increment("count", 5, expires_in: 1.hour), @cache.decrement("count"), @cache.read("count", raw: true)]
    show "ttl", (@cache.redis.ttl([@cache.options[:namespace], "count"].compact.join(":")) / 3600.0).round
    show "fetch_multi", @cache.fetch_multi("user", *keys("many"), expires_in: 1.hour) { |key| key.upcase }
    show "delete", [@cache.delete("many:0"), @cache.delete("many:0")]
    show "delete_multi", [@cache.delete_multi(keys("many").first(9)), @cache.read_multi(*keys("many"))]
    @cache.clear
    show "clear", @cache.read_multi(*keys("kept"), *keys("many"))
  end
end

class Sessions
  def initialize(port)
    application = lambda do |env|
      [200, {}, [@action.call(ActionDispatch::Request.new(env)).inspect]]
    end
    server = { host: "127.0.0.1", port: Integer(port), namespace: "session", read_timeout: 60 }
    store = ActionDispatch::Session::RedisStore.new(application, servers: [server], expire_after: 1.hour)
    @browser = Rack::MockRequest.new(ActionDispatch::Cookies.new(store))
  end

  # Runs the block as a request, and returns what it gave and the cookie that was set.
  def visit(cookie, &action)
    @action = action
    response = @browser.get("/", "HTTP_COOKIE" => cookie)
    [response.body, response["Set-Cookie"].to_s[/[^;]*/]]
  end

  def cart(cookie) = visit(cookie) { |request| request.session[:cart] }.first

  def leave(round)
    @cookies = Array.new(12) { visit("") { |request| request.session[:cart] = "round #{round}" }.last }
  end

  def recall(_round) = show("kept", @cookies.first(6).map { |cookie| cart(cookie) })

  def work(_round)
    @cookies.last(6).each do |cookie|
      _, renewed = visit(cookie) do |request|
        request.session[:user] = "Ann"
        request.session_options[:renew] = true
      end
      show "new id", [renewed != cookie, cart(cookie), cart(renewed)]
      visit(renewed, &:reset_session)
      show "logged out", cart(renewed)
    end
  end
end

MAKERS = {
  "rails" => ->(port) { Cache.new(port) },
  "rails-namespace" => ->(port) { Cache.new(port, namespace: "shop") },
  "rails-sessions" => ->(port) { Sessions.new(port) }
}.freeze
libraries = Hash.new { |made, (name, port)| made[[name, port]] = MAKERS.fetch(name).call(port) }

$stdout.sync = true
$stdin.each_line do |line|
  name, port, step, round = line.split
  begin
    libraries[[name, port]].public_send(step, Integer(round))
  rescue StandardError => e
    show "error", e
  end
  puts "."
end
