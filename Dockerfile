FROM python:3.11-slim AS build
COPY . /source
RUN python -m venv /opt/halfsample \
 && /opt/halfsample/bin/pip install --no-cache-dir --constraint /source/requirements.lock '/source[postgres,r]'

FROM python:3.11-slim
COPY --from=build /opt/halfsample /opt/halfsample
RUN useradd --uid 10001 --create-home halfsample
RUN install -d -m 700 -o 10001 /data /backups
USER 10001
WORKDIR /backups
ENV PATH=/opt/halfsample/bin:$PATH HALFSAMPLE_HOME=/data NUMBA_CACHE_DIR=/home/halfsample/compiled
# Compiled for the processor that builds the image. On another kind, each container compiles again as it starts.
RUN python -c 'from engine.release.warm_up import warm_up; warm_up()'
VOLUME /data
EXPOSE 8000
HEALTHCHECK --start-period=120s CMD ["python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:8000/readyz')"]
ENTRYPOINT ["halfsample"]
CMD ["serve", "--host", "0.0.0.0"]
