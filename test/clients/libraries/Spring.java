import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Scanner;
import java.util.concurrent.CompletableFuture;
import java.util.function.BooleanSupplier;
import java.util.stream.IntStream;
import org.springframework.cache.Cache;
import org.springframework.data.redis.cache.BatchStrategies;
import org.springframework.data.redis.cache.RedisCache;
import org.springframework.data.redis.cache.RedisCacheConfiguration;
import org.springframework.data.redis.cache.RedisCacheManager;
import org.springframework.data.redis.cache.RedisCacheWriter;
import org.springframework.data.redis.connection.lettuce.LettuceConnectionFactory;
import org.springframework.data.redis.core.RedisTemplate;
import org.springframework.data.redis.serializer.RedisSerializer;
import org.springframework.session.Session;
import org.springframework.session.SessionRepository;
import org.springframework.session.data.redis.RedisIndexedSessionRepository;
import org.springframework.session.data.redis.RedisSessionRepository;

/** Spring's cache and Spring Session, on Lettuce. See test/proxy_libraries_test.go. */
public class Spring {
  interface Steps {
    void leave(int round);

    void recall(int round);

    void work(int round);
  }

  static void show(String label, Object... values) {
    System.out.println(label + ": " + Arrays.toString(values));
  }

  static List<String> keys(String prefix) {
    return IntStream.range(0, 12).mapToObj(i -> prefix + ":" + i).toList();
  }

  record Caching(RedisCache cache) implements Steps {
    // By default put, evict and clear return before Redis has answered.
    static void await(BooleanSupplier done) {
      long deadline = System.nanoTime() + Duration.ofSeconds(30).toNanos();
      while (!done.getAsBoolean()) {
        if (System.nanoTime() > deadline) {
          throw new IllegalStateException("a write has had no effect");
        }
      }
    }

    String get(String key) {
      return cache.get(key, String.class);
    }

    List<String> hits(String prefix) {
      return keys(prefix).stream().map(this::get).filter(Objects::nonNull).toList();
    }

    void fill(String prefix, String value) {
      keys(prefix).forEach(key -> cache.put(key, value));
      await(() -> keys(prefix).stream().map(this::get).allMatch(value::equals));
    }

    public void leave(int round) {
      for (String prefix : List.of("kept", "matched", "unread" + round)) {
        fill(prefix, "round " + round);
      }
    }

    public void recall(int round) {
      show("kept", hits("kept"));
      show("cleared a round ago", hits("unread" + (round - 2)));
    }

    public void work(int round) {
      cache.clear("matched:*");
      await(() -> hits("matched").isEmpty());
      show("clear a pattern", hits("matched"), hits("kept"));
      show("miss", cache.get("nobody"));
      show("putIfAbsent", cache.putIfAbsent("once", "first"), cache.putIfAbsent("once", "second").get());
      show("null", cache.putIfAbsent("null", null), cache.get("null").get());
      show("load", cache.get("lazy", () -> "first"), cache.get("lazy", () -> "second"));
      show("retrieve", cache.retrieve("once").thenApply(Cache.ValueWrapper::get).join(),
          cache.retrieve("later", () -> CompletableFuture.completedFuture("loaded")).join(), get("later"));
      cache.evict("once");
      await(() -> get("once") == null);
      show("evictIfPresent", cache.evictIfPresent("lazy"), get("lazy"));
      show("invalidate", cache.invalidate(), hits("kept"));
    }
  }

  record Sessions<S extends Session>(SessionRepository<S> repository, List<String> ids) implements Steps {
    String cart(String id) {
      S session = repository.findById(id);
      return session == null ? null : session.getAttribute("cart");
    }

    public void leave(int round) {
      ids.clear();
      for (int i = 0; i < 12; i++) {
        S session = repository.createSession();
        session.setAttribute("cart", "round " + round);
        repository.save(session);
        ids.add(session.getId());
      }
    }

    public void recall(int round) {
      show("kept", ids.subList(0, 3).stream().map(this::cart).toList());
    }

    public void work(int round) {
      for (String id : ids.subList(3, 12)) {
        S session = repository.findById(id);
        session.setAttribute("user", "Ann");
        session.setMaxInactiveInterval(Duration.ofHours(2));
        String newId = session.changeSessionId();
        repository.save(session);
        S found = repository.findById(newId);
        show("new id", cart(id), cart(newId), found.getAttribute("user"), found.getMaxInactiveInterval());
        repository.deleteById(newId);
        show("logged out", cart(newId));
      }
    }
  }

  static final Map<Integer, LettuceConnectionFactory> factories = new HashMap<>();

  static LettuceConnectionFactory connect(int port) {
    var factory = new LettuceConnectionFactory("127.0.0.1", port);
    factory.afterPropertiesSet();
    return factory;
  }

  // It is set up as @EnableRedisHttpSession does.
  static RedisTemplate<String, Object> template(LettuceConnectionFactory factory) {
    var template = new RedisTemplate<String, Object>();
    template.setKeySerializer(RedisSerializer.string());
    template.setHashKeySerializer(RedisSerializer.string());
    template.setConnectionFactory(factory);
    template.afterPropertiesSet();
    return template;
  }

  // A cache with every choice that changes the commands: locks, SCAN in place of KEYS, and a TTL that reads renew.
  static RedisCacheManager tuned(LettuceConnectionFactory factory) {
    var writer = RedisCacheWriter.create(factory, it -> it.enableLocking().batchStrategy(BatchStrategies.scan(5)).immediateWrites());
    var settings = RedisCacheConfiguration.defaultCacheConfig().entryTtl(Duration.ofHours(1)).enableTimeToIdle();
    return RedisCacheManager.builder(writer).cacheDefaults(settings).build();
  }

  static Steps make(String name, int port) {
    var factory = factories.computeIfAbsent(port, Spring::connect);
    return switch (name) {
      case "spring-cache" -> new Caching((RedisCache) RedisCacheManager.create(factory).getCache("default"));
      case "spring-cache-tuned" -> new Caching((RedisCache) tuned(factory).getCache("tuned"));
      case "spring-session" -> new Sessions<>(new RedisSessionRepository(template(factory)), new ArrayList<>());
      case "spring-session-indexed" -> new Sessions<>(new RedisIndexedSessionRepository(template(factory)), new ArrayList<>());
      default -> throw new IllegalArgumentException(name);
    };
  }

  public static void main(String[] args) {
    var libraries = new HashMap<String, Steps>();
    for (var input = new Scanner(System.in); input.hasNext(); ) {
      String name = input.next();
      int port = input.nextInt();
      String step = input.next();
      int round = input.nextInt();
      try {
        Steps library = libraries.computeIfAbsent(name + port, unused -> make(name, port));
        switch (step) {
          case "leave" -> library.leave(round);
          case "recall" -> library.recall(round);
          default -> library.work(round);
        }
      } catch (RuntimeException error) {
        show("error", error, error.getCause());
      }
      System.out.println(".");
    }
    System.exit(0);
  }
}
