<?php
// What the programs in PHP share. See test/proxy_libraries_test.go.

const HOUR = 3600;

// It writes past PHP's own output, after which no session could start.
function show(string $label, mixed $value): void
{
    fwrite(STDOUT, "$label: " . json_encode($value) . "\n");
}

function keys(string $prefix): array
{
    return array_map(fn ($i) => "$prefix.$i", range(0, 11));
}

// Runs the step that each line of input names. $makers has a function of the port for each library.
function serve(array $makers): void
{
    set_error_handler(fn ($level, $message) => show('error', $message), E_WARNING | E_USER_WARNING);
    error_reporting(E_ALL & ~E_DEPRECATED);
    $libraries = [];
    while ($line = fgets(STDIN)) {
        [$name, $port, $step, $round] = explode(' ', trim($line));
        try {
            $libraries[$name][$port] ??= $makers[$name]((int) $port);
            $libraries[$name][$port]->$step((int) $round);
        } catch (Throwable $error) {
            show('error', get_class($error) . ' ' . $error->getMessage());
        }
        fwrite(STDOUT, ".\n");
    }
}
