FROM python:3.11-slim

# Kernels are compiled below for a processor that every x86-64 server of the last decade matches,
# since the cache would not be used on any but the building machine's own model.
ARG CPU=x86-64-v3
ENV NUMBA_CPU_NAME=${CPU} \
    NUMBA_CPU_FEATURES="" \
    COMPOSIZE_CACHE_DIR=/home/composize/kernels \
    COMPOSIZE_DATA_DIR=/home/composize/data \
    PYTHONUNBUFFERED=1

WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY app app
COPY worker worker
COPY templates templates
COPY static static
RUN pip install --no-cache-dir --constraint constraints.txt .
RUN useradd --create-home --uid 1000 composize

USER composize
WORKDIR /home/composize
RUN mkdir -p "$COMPOSIZE_DATA_DIR" && python -c "from composize.stats.warm_up import warm_up; warm_up()"

EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/healthz', timeout=4)"]
CMD ["composize", "serve", "--host", "0.0.0.0", "--port", "8000"]
