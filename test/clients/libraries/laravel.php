<?php
// Laravel's cache, limiters and sessions, and PHP's own sessions, on phpredis. See test/proxy_libraries_test.go.

foreach (['Cache', 'Config', 'Container', 'Redis', 'Session'] as $component) {
    require "Illuminate/$component/autoload.php";
}
require __DIR__ . '/steps.php';

use Illuminate\Cache\{CacheManager, RateLimiter, Repository};
use Illuminate\Container\Container;
use Illuminate\Redis\{Connections\Connection, RedisManager};
use Illuminate\Session\{CacheBasedSessionHandler, Store};

// The settings are those of a new application: the cache is on database 1, and the rest on 0.
function application(int $port): Container
{
    $app = new Container();
    $app['config'] = new Illuminate\Config\Repository(['cache' => [
        'prefix' => 'laravel_cache',
        'stores' => [
            'redis' => ['driver' => 'redis', 'connection' => 'cache', 'lock_connection' => 'default'],
            'sessions' => ['driver' => 'redis', 'connection' => 'default'],
        ],
    ]]);
    $app['redis'] = new RedisManager($app, 'phpredis', [
        'options' => ['prefix' => 'laravel_database_'],
        'default' => ['host' => '127.0.0.1', 'port' => $port, 'database' => 0],
        'cache' => ['host' => '127.0.0.1', 'port' => $port, 'database' => 1],
    ]);
    return $app;
}

function store(int $port, string $name): Repository
{
    return (new CacheManager(application($port)))->store($name);
}

class Cache
{
    public function __construct(private Repository $cache)
    {
    }

    public function leave(int $round): void
    {
        $this->cache->putMany(array_fill_keys([...keys('kept'), ...keys("unread$round")], "round $round"), HOUR);
        foreach (keys('tagged') as $key) {
            $this->cache->tags(['red', 'colours'])->put($key, "round $round", HOUR);
            $this->cache->tags(['blue'])->forever($key, "round $round");
        }
    }

    public function recall(int $round): void
    {
        show('kept', $this->cache->many(keys('kept')));
        show('cleared a round ago', array_filter($this->cache->many(keys('unread' . ($round - 2)))));
    }

    public function work(int $round): void
    {
        $cache = $this->cache;
        $tagged = fn (...$tags) => array_map($cache->tags($tags)->get(...), keys('tagged'));
        show('flush a tag', [$cache->tags('red')->flush(), $tagged('red', 'colours'), $tagged('blue')]);
        show('put', [$cache->put('user', ['name' => 'Ann'], HOUR), $cache->get('user'), $cache->get('nobody', 'default')]);
        show('has', [$cache->has('user'), $cache->missing('nobody')]);
        show('add', [$cache->add('once', 1, HOUR), $cache->add('once', 2, HOUR), $cache->get('once')]);
        show('increment', [$cache->increment('once'), $cache->increment('once', 10), $cache->decrement('once', 3)]);
        show('remember', [$cache->remember('lazy', HOUR, fn () => 'first'), $cache->rememberForever('lazy', fn () => 'second')]);
        show('pull', [$cache->pull('lazy'), $cache->pull('lazy')]);
        show('putMany', [$cache->putMany(array_combine(keys('many'), range(1, 12)), HOUR), $cache->many(keys('many'))]);
        show('forget', [$cache->forget('user'), $cache->forget('user')]);

        [$lock, $rival] = [$cache->lock('lock', HOUR), $cache->lock('lock', HOUR)];
        show('lock', [$lock->get(), $rival->get(), $rival->release(), $lock->release(), $rival->get(fn () => 'ran')]);
        $limiter = new RateLimiter($cache);
        show('rate limiter', array_map(fn () => $limiter->attempt('login', 2, fn () => 'ran', HOUR), range(1, 3)));
        show('flush', [$cache->flush(), array_filter($cache->many(keys('kept'))), array_filter($tagged('blue'))]);
    }
}

// Redis::throttle has one key. Redis::funnel gives a script a key for each of its slots.
class Limiters
{
    public function __construct(private Connection $redis)
    {
    }

    private function throttle(string $name): bool
    {
        return $this->redis->throttle($name)->allow(1)->every(HOUR)->block(0)->then(fn () => true, fn () => false);
    }

    // Returns how many callers get in at once.
    private function funnel(): int
    {
        return $this->redis->funnel('funnel:')->limit(5)->releaseAfter(HOUR)->block(0)->then(fn () => 1 + $this->funnel(), fn () => 0);
    }

    public function leave(int $round): void
    {
        array_map($this->throttle(...), keys("round $round"));
    }

    public function recall(int $round): void
    {
        show('kept', array_filter(keys('round ' . ($round - 1)), fn ($name) => !$this->throttle($name)));
    }

    public function work(int $round): void
    {
        show('throttle', [$this->throttle("job $round"), $this->throttle("job $round")]);
        show('funnel', [$this->funnel(), $this->funnel()]);
    }
}

class Sessions
{
    private array $ids;

    public function __construct(private Repository $cache)
    {
    }

    private function start(?string $id): Store
    {
        $session = new Store('session', new CacheBasedSessionHandler($this->cache, 120), $id);
        $session->start();
        return $session;
    }

    public function leave(int $round): void
    {
        foreach (range(0, 11) as $i) {
            $session = $this->start(null);
            $session->put('cart', "round $round");
            $session->save();
            $this->ids[$i] = $session->getId();
        }
    }

    public function recall(int $round): void
    {
        show('kept', array_map(fn ($id) => $this->start($id)->get('cart'), array_slice($this->ids, 0, 6)));
    }

    public function work(int $round): void
    {
        foreach (array_slice($this->ids, 6) as $id) {
            $session = $this->start($id);
            $session->regenerate(true);
            $session->save();
            $newId = $session->getId();
            show('new id', [$this->start($id)->get('cart'), $this->start($newId)->get('cart')]);
            $session->invalidate();
            show('logged out', $this->start($newId)->get('cart'));
        }
    }
}

class NativeSessions
{
    private array $ids;

    public function __construct(private int $port)
    {
    }

    // Runs an action in a session, as one request would, and returns what it gave.
    private function visit(string $id, callable $action): mixed
    {
        session_id($id);
        session_start(['save_handler' => 'redis', 'save_path' => "tcp://127.0.0.1:$this->port", 'use_cookies' => 0]);
        $result = $action();
        session_write_close();
        return $result;
    }

    private function cart(string $id): ?string
    {
        return $this->visit($id, fn () => $_SESSION['cart'] ?? null);
    }

    public function leave(int $round): void
    {
        foreach (range(0, 11) as $i) {
            $this->ids[$i] = session_create_id();
            $this->visit($this->ids[$i], fn () => $_SESSION['cart'] = "round $round");
        }
    }

    public function recall(int $round): void
    {
        show('kept', array_map($this->cart(...), array_slice($this->ids, 0, 6)));
    }

    public function work(int $round): void
    {
        foreach (array_slice($this->ids, 6) as $id) {
            $newId = $this->visit($id, fn () => session_regenerate_id(true) ? session_id() : '');
            show('new id', [$this->cart($id), $this->cart($newId)]);
            $this->visit($newId, session_destroy(...));
            show('logged out', $this->cart($newId));
        }
    }
}

serve([
    'laravel' => fn ($port) => new Cache(store($port, 'redis')),
    'laravel-limiters' => fn ($port) => new Limiters(application($port)['redis']->connection()),
    'laravel-sessions' => fn ($port) => new Sessions(store($port, 'sessions')),
    'php-sessions' => fn ($port) => new NativeSessions($port),
]);
